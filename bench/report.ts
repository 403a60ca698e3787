/** Results as text. */
import { type Figure, FIGURES, type Outcome, type Scenario } from './scenario.js';

export type Result = Omit<Scenario, 'run'> & Outcome;

/** A Markdown table that also reads well in a terminal, and the checks under it. */
export function formatResult({ name, title, unit, rows, checks }: Result): string {
  const columns = (Object.keys(FIGURES) as Figure[]).filter((column) => rows.some((row) => column in row));
  const number = (value: number | undefined, digits: number): string =>
    value?.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits }) ?? '';
  const cells = [
    [unit ? `per ${unit}` : '', ...columns.map((column) => FIGURES[column].title)],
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
  const verdicts = checks.map(
    ({ claim, holds, kind }) => `- ${holds ? 'ok' : kind === 'goal' ? 'MISSED' : 'BROKEN'}: ${claim}`,
  );
  return [`## ${title} (${name})`, table.join('\n'), verdicts.join('\n')].filter(Boolean).join('\n\n');
}
