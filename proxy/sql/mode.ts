import type { LexMode } from './facts.js';

export interface ModeSource {
  /** The value of `@@sql_mode`. */
  readonly sqlMode: string;
  readonly charset: string;
  readonly mariadb: boolean;
  readonly version: number;
}

/** Modes that include ANSI_QUOTES. */
const QUOTING_MODES = ['ANSI_QUOTES', 'ANSI', 'DB2', 'MAXDB', 'MSSQL', 'ORACLE', 'POSTGRESQL'];

const modes = new Map<string, LexMode>();

/** Equal modes are one object, so the shape cache compares them by identity. */
export function lexMode({ sqlMode, charset, mariadb, version }: ModeSource): LexMode {
  const flags = sqlMode.toUpperCase().split(',');
  return internMode({
    noBackslashEscapes: flags.includes('NO_BACKSLASH_ESCAPES'),
    ansiQuotes: QUOTING_MODES.some((flag) => flags.includes(flag)),
    foreignGrammar: mariadb && (flags.includes('ORACLE') || flags.includes('MSSQL')),
    dollarQuotes: !mariadb && version >= 80100,
    charset: charset.toLowerCase(),
    mariadb,
    version,
    cteNamesIgnoreCase: mariadb,
    updateSetsFoundRows: !mariadb && version >= 80000,
    transactionPrefix: version < (mariadb ? 110100 : 50720) ? 'tx' : 'transaction',
  });
}

/** The one object for a mode, also for a copy from another thread. */
export function internMode(mode: LexMode): LexMode {
  const key = Object.values(mode).join();
  const known = modes.get(key);
  if (known) return known;
  modes.set(key, mode);
  return mode;
}
