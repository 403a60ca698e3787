/** Warnings and errors that have been taken off a connection, and how a client gets them back. */
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import type { Control } from '../../sql/facts.js';
import { textLiteral } from '../../sql/quote.js';
import type { SqlError } from '../../wire/errors.js';
import { ascii, binaryRow, textRow } from '../../wire/results.js';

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
export const LIST_WARNINGS = 'SHOW WARNINGS LIMIT 65535';
/** Making warnings costs the server a little for each. */
const MOST_REMADE = 65_535;

const bytesOf = (text: string): Buffer => Buffer.from(text, 'latin1');
const levelOf = ({ level }: Condition): string => ascii(bytesOf(level));

export function warningsFrom(listed: Answer, count: number, sqlState: string | undefined): Warnings {
  if (count === 0 && listed.rows.length === 0) return NO_WARNINGS;
  const conditions = listed.rows.map(([level, code, message]) => ({
    level: level?.toString('latin1') ?? '',
    code: Number(ascii(code)),
    message: message?.toString('latin1') ?? '',
  }));
  return { count, conditions, columns: listed.columns.map((column) => column.toString('latin1')), sqlState };
}

export function warningsOf(error: SqlError): Warnings {
  const message = Buffer.from(error.message).toString('latin1');
  return { count: 1, conditions: [{ level: 'Error', code: error.errno, message }], sqlState: error.sqlState };
}

export function warningRows(
  warnings: Warnings,
  show: Extract<Control, { type: 'show_warnings' }>,
  binary: boolean,
): Buffer[] {
  return warnings.conditions
    .filter((condition) => !show.errorsOnly || levelOf(condition) === 'Error')
    .slice(show.offset, show.offset + show.limit)
    .map(({ level, code, message }) => (binary ? binaryRow : textRow)([bytesOf(level), code, bytesOf(message)]));
}

/** Whether `remakeWarnings` gives back the conditions themselves, and not only their number. */
export const canRemake = ({ count, conditions }: Warnings): boolean =>
  count === 0 || (count === 1 && conditions.length === 1 && levelOf(conditions[0]) !== 'Note');

/** Leaves a connection with these warnings, for a statement that reads them on the server. */
export async function remakeWarnings(connection: Connection, warnings: Warnings): Promise<void> {
  const { count, conditions } = warnings;
  const errors = conditions.filter((condition) => levelOf(condition) === 'Error');
  let sql = 'DO (SELECT 1 FROM (SELECT 1) t)';
  if (count > 0 && canRemake(warnings)) {
    const [{ code, message }] = conditions;
    const charset = (warnings.columns && connection.variables.get('character_set_results')) ?? 'utf8mb4';
    const literal = textLiteral(bytesOf(message.slice(0, connection.dialect.signalLength)), charset);
    const sqlState =
      errors.length === 0 ? '01000' : /^(?!0[0-2])\w{5}$/.test(warnings.sqlState ?? '') ? warnings.sqlState : 'HY000';
    sql = `SIGNAL SQLSTATE '${sqlState}' SET MYSQL_ERRNO = ${code}, MESSAGE_TEXT = ${literal}`;
  } else if (count > 0) {
    const failing = errors.length > 0 ? ', (SELECT 1 UNION SELECT 2)' : '';
    sql = `DO BENCHMARK(${Math.min(MOST_REMADE, count - Math.min(1, errors.length))}, CAST('a' AS SIGNED))${failing}`;
  }
  await connection.query(sql).catch((error: Error) => {
    if (!connection.open) throw error;
  });
}
