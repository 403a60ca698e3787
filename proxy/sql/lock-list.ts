/** The parts of LOCK TABLES. Its text is given with one character per byte. */
import { askTokens } from './answers.js';
import type { LexMode } from './facts.js';
import { Cutter } from './fragments.js';
import { statementEnd } from './split.js';

export interface LockList {
  /** `sql` is the table's name without a schema, its alias and its kind of lock. */
  readonly items: readonly { readonly table: string; readonly sql: string }[];
  /** MariaDB's NOWAIT or WAIT n, or ''. */
  readonly wait: string;
}

export function lockList(sql: Buffer, mode: LexMode): LockList {
  return askTokens(sql, mode, 'lock list', (tokens) => {
    const cutter = new Cutter(tokens);
    const end = statementEnd(tokens, 0);
    const waits = tokens.isLiteral(end - 1) && tokens.lowerText(end - 2) === 'wait';
    const last = end - (waits ? 2 : Number(tokens.lowerText(end - 1) === 'nowait'));
    const items = tokens.items(tokens.find(0, end, 'lock') + 2, last).map(([from, to]) => {
      const name = tokens.at(from + 1) === '.' ? from + 2 : tokens.skip(from, '.');
      return { table: tokens.text(name), sql: cutter.copy(name, to).join('') };
    });
    return { items, wait: cutter.copy(last, end).join('') };
  });
}
