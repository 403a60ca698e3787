/** Has a server produce a session's warnings and counts again, for code that reads them where the proxy cannot put them. */
import type { Connection } from '../../backend/connection.js';
import { Reads } from '../../sql/facts.js';
import { textLiteral } from '../../sql/quote.js';
import { conditionsMoved } from '../client/refusals.js';
import { bytesOf, levelOf, NO_WARNINGS, type Warnings } from '../state/diagnostics.js';
import type { Statement } from '../state/statement.js';
import type { Holding } from './unsaved-state.js';

/** Each warning, and each row of a count, costs the server a little. */
const MOST_WARNINGS = 65_535;
const MOST_ROWS = 1000;
const TEN_ROWS = `(${Array.from({ length: 10 }, () => 'SELECT 1').join(' UNION ALL ')})`;

/** The statements that bring back `values`, which are bits of `Reads`. Some are meant to fail. */
export function remake({ connection, owner }: Holding, { facts, traits }: Statement, values: number): string[] {
  const { rowCount, foundRows, warnings } = owner.state.diagnostics;
  const statements: (string | undefined)[] = [];
  if (values & Reads.WARNINGS) {
    const exact = canRemake(warnings) && !(warnings.count > 0 && facts.readsConditions === 'signalled');
    if (!exact && facts.kind === 'diagnostics' && facts.readsConditions !== 'none') throw conditionsMoved();
    const cleared = traits.clearsWarnings && !(facts.reads & Reads.WARNINGS);
    statements.push(warningsSql(connection, cleared ? NO_WARNINGS : warnings));
  }
  // Its derived table clears the warnings, which count for more where the statement asks for them.
  if (values & Reads.FOUND_ROWS && !(facts.reads & Reads.WARNINGS) && foundRows <= 100 * MOST_ROWS) {
    const tables = Array.from(`${foundRows}`, (_, i) => `${TEN_ROWS} t${i}`).join(', ');
    statements.push(`SELECT SQL_CALC_FOUND_ROWS 1 FROM (SELECT 1 FROM ${tables} LIMIT ${foundRows}) t LIMIT 0`);
  }
  if (values & Reads.ROW_COUNT && rowCount > 0 && rowCount <= MOST_ROWS)
    statements.push(connection.dialect.setRowCount(rowCount));
  return statements.filter((sql) => sql !== undefined);
}

/** Whether the conditions themselves can be given back, and not only their number. */
const canRemake = ({ count, conditions }: Warnings): boolean =>
  count === 0 || (count === 1 && conditions.length === 1 && levelOf(conditions[0]) !== 'Note');

function warningsSql(connection: Connection, warnings: Warnings): string {
  const { count, conditions } = warnings;
  if (count === 0) return 'DO (SELECT 1 FROM (SELECT 1) t)';
  const failed = conditions.some((condition) => levelOf(condition) === 'Error');
  if (!canRemake(warnings)) {
    const failing = failed ? ', (SELECT 1 UNION SELECT 2)' : '';
    return `DO BENCHMARK(${Math.min(MOST_WARNINGS, count - Number(failed))}, CAST('a' AS SIGNED))${failing}`;
  }
  const [{ code, message }] = conditions;
  const charset = (warnings.columns && connection.variables.get('character_set_results')) ?? 'utf8mb4';
  const literal = textLiteral(bytesOf(message.slice(0, connection.dialect.signalLength)), charset);
  const sqlState = !failed ? '01000' : /^(?!0[0-2])\w{5}$/.test(warnings.sqlState ?? '') ? warnings.sqlState : 'HY000';
  return `SIGNAL SQLSTATE '${sqlState}' SET MYSQL_ERRNO = ${code}, MESSAGE_TEXT = ${literal}`;
}
