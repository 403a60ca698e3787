/** Results as text. */
import { type Figure, FIGURES, type Outcome, type Row, type Scenario } from './scenario.js';

export type Result = Omit<Scenario, 'run'> & Outcome;

/** A Markdown table that also reads well in a terminal. */
function formatTable(heading: string, rows: Row[]): string {
  const columns = (Object.keys(FIGURES) as Figure[]).filter((column) => rows.some((row) => column in row));
  const number = (value: number | undefined, digits: number): string =>
    value?.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits }) ?? '';
  const cells = [
    [heading, ...columns.map((column) => FIGURES[column].title)],
    ...rows.map((row) => [row.label, ...columns.map((column) => number(row[column], FIGURES[column].digits))]),
  ];
  const widths = cells[0].map((_, i) => Math.max(...cells.map((line) => line[i].length)));
  cells.splice(
    1,
    0,
    widths.map((width, i) => (i === 0 ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`)),
  );
  const table = cells.map(
    (line) => `| ${line.map((cell, i) => (i === 0 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join(' | ')} |`,
  );
  return table.join('\n');
}

export function formatResult({ name, title, unit, rows, tables = [], checks }: Result): string {
  const all = [{ heading: unit ? `per ${unit}` : '', rows }, ...tables].map((each) =>
    formatTable(each.heading, each.rows),
  );
  const verdicts = checks.map(
    ({ claim, holds, kind }) => `- ${holds ? 'ok' : kind === 'goal' ? 'MISSED' : 'BROKEN'}: ${claim}`,
  );
  return [`## ${title} (${name})`, ...all, verdicts.join('\n')].filter(Boolean).join('\n\n');
}
