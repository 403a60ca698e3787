/** What a session's earlier statements have left for later ones: warnings, counts and the insert id. */
import type { Answer } from '../../backend/collector.js';
import { Stamps } from '../../backend/connection.js';
import { Reads } from '../../sql/facts.js';
import type { SqlError } from '../../wire/errors.js';
import { ascii } from '../../wire/results.js';
import { aliasWarnings, NO_ALIASES } from './aliases.js';

/** A row of SHOW WARNINGS, one character per byte. */
interface Condition {
  readonly level: string;
  readonly code: number;
  readonly message: string;
}

export interface Warnings {
  /** It may be more than the server kept. */
  readonly count: number;
  readonly conditions: readonly Condition[];
  /** The definitions of SHOW WARNINGS; absent where no server has listed the conditions. */
  readonly columns?: readonly string[];
  readonly sqlState?: string;
}

export const NO_WARNINGS: Warnings = { count: 0, conditions: [] };

export const bytesOf = (text: string): Buffer => Buffer.from(text, 'latin1');
export const levelOf = ({ level }: Condition): string => ascii(bytesOf(level));

function warningsFrom(listed: Answer, count: number, sqlState: string | undefined): Warnings {
  if (count === 0 && listed.rows.length === 0) return NO_WARNINGS;
  const conditions = listed.rows.map(([level, code, message]) => ({
    level: level?.toString('latin1') ?? '',
    code: Number(ascii(code)),
    message: message?.toString('latin1') ?? '',
  }));
  return { count, conditions, columns: listed.columns.map((column) => column.toString('latin1')), sqlState };
}

function warningsOf(error: SqlError): Warnings {
  const message = Buffer.from(error.message).toString('latin1');
  return { count: 1, conditions: [{ level: 'Error', code: error.errno, message }], sqlState: error.sqlState };
}

let serial = 0;

/** Each value holds unless a lease has a newer one unsaved. */
export class Diagnostics {
  insertId = '0';
  rowCount = 0;
  foundRows = 0;
  /** FOUND_ROWS() was asked for with SQL_CALC_FOUND_ROWS or the like, so that a routine may be about to read it. */
  foundRowsCalculated = false;
  warnings = NO_WARNINGS;
  /** The unsaved warnings are stand-ins for `warnings`, and tell only whether a routine has cleared them. */
  warningsRemade = false;
  /** Those of the statement that has left the unsaved warnings. */
  warningAliases = NO_ALIASES;
  readonly stamps = new Stamps(-1);
  /** Bits of `Unsaved`: values that went with a connection before they were saved. */
  lost = 0;
  /** Sequences whose LASTVAL went likewise. */
  lostSequences: Set<string> | undefined = undefined;

  noteRowCount(count: number): void {
    this.rowCount = count;
    this.stamps.clear(Reads.ROW_COUNT);
  }

  noteFoundRows(count: number, calculated = this.foundRowsCalculated): void {
    this.foundRows = count;
    this.foundRowsCalculated = calculated;
  }

  /** A new list of warnings begins, with this error if there is one. */
  replaceWarnings(error: SqlError | undefined, aliases = NO_ALIASES): void {
    this.warningAliases = aliases;
    this.warnings = error ? warningsOf(error) : NO_WARNINGS;
    this.warningsRemade = false;
    this.lost &= ~Reads.WARNINGS;
    this.stamps.clear(Reads.WARNINGS);
  }

  /** These are a remembered statement's, which no connection has run. Returns the bits of `Reads` that it replaces. */
  recall(foundRows: number | undefined, warnings: Warnings | undefined, calculated = false): number {
    if (foundRows !== undefined) this.noteFoundRows(foundRows, calculated);
    if (warnings) this.replaceWarnings(undefined);
    this.warnings = warnings ?? this.warnings;
    const replaced = (foundRows === undefined ? 0 : Reads.FOUND_ROWS) | (warnings ? Reads.WARNINGS : 0);
    this.stamps.clear(replaced);
    this.lost &= ~replaced;
    return replaced;
  }

  /** A routine has run on stand-ins for the warnings. */
  noteWarningsRemade(): void {
    this.warningsRemade = true;
  }

  /** `listed` is a server's SHOW WARNINGS. */
  saveWarnings(listed: Answer, count: number): void {
    if (!this.warningsRemade || count === 0)
      this.warnings = warningsFrom(aliasWarnings(listed, this.warningAliases), count, this.warnings.sqlState);
    this.warningsRemade = false;
  }

  saveInsertId(insertId: string): void {
    this.insertId = insertId;
  }

  /** A statement has set `values`, which are bits of `Reads`. Its connection has the `exact` ones as the client should. */
  stamp(connection: Stamps, values: number, exact: number): void {
    this.stamps.set(values, ++serial);
    this.lost &= ~values;
    connection.clear(values);
    connection.set(exact, serial);
  }

  lose(values: number, sequences: Iterable<string> = []): void {
    this.lost |= values;
    for (const name of sequences) (this.lostSequences ??= new Set()).add(name);
  }

  regain(values: number, sequence?: string): void {
    this.lost &= ~values;
    if (sequence !== undefined) this.lostSequences?.delete(sequence);
  }
}
