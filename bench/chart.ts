/** Shunt's throughput against HAProxy's, as an SVG bar chart. */
import type { Result } from './report.js';
import { figure } from './scenario.js';

const WIDTH = 760;
const PLOT = { left: 260, right: 690, top: 74, rowHeight: 38, barHeight: 20 };
const INK = { text: '#1f2328', faint: '#59636e', grid: '#d8dee4', bar: '#2f6fde' };

function text(x: number, y: number, content: string, attributes = ''): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${escaped}</text>`;
}

function line(x1: number, y1: number, x2: number, y2: number, stroke: string): string {
  return `<path d="M${x1.toFixed(1)} ${y1}L${x2.toFixed(1)} ${y2}" stroke="${stroke}"/>`;
}

/** A bar is the median ratio, and the thin line runs from the lowest round to the highest. */
export function drawChart(results: Result[], caption: string): string {
  const bars = results.map(({ title, rows }) => {
    const rounds = rows.find(({ label }) => label === 'Shunt')?.rounds?.flatMap(({ ratio }) => ratio ?? []) ?? [];
    return { title, ratio: figure(rows, 'Shunt', 'ratio'), low: Math.min(...rounds), high: Math.max(...rounds) };
  });
  const step = 0.25;
  const steps = Math.ceil(Math.max(1 + step, ...bars.map(({ high }) => high)) / step);
  const x = (ratio: number): number => PLOT.left + (ratio / (steps * step)) * (PLOT.right - PLOT.left);
  const bottom = PLOT.top + bars.length * PLOT.rowHeight;
  const height = bottom + 56;
  const faint = `fill="${INK.faint}" font-size="12"`;

  const grid = Array.from({ length: steps + 1 }, (_, i) => i * step).flatMap((ratio) => [
    line(x(ratio), PLOT.top, x(ratio), bottom, INK.grid),
    text(x(ratio), bottom + 16, String(ratio), `${faint} text-anchor="middle"`),
  ]);
  const shapes = bars.flatMap(({ title, ratio, low, high }, i) => {
    const middle = PLOT.top + (i + 0.5) * PLOT.rowHeight;
    const size = `width="${(x(ratio) - PLOT.left).toFixed(1)}" height="${PLOT.barHeight}"`;
    return [
      text(PLOT.left - 12, middle + 4, title, 'text-anchor="end"'),
      `<rect x="${PLOT.left}" y="${middle - PLOT.barHeight / 2}" ${size} fill="${INK.bar}"/>`,
      line(x(low), middle, x(high), middle, INK.text),
      text(PLOT.right + 16, middle + 4, ratio.toFixed(2), 'font-weight="600"'),
    ];
  });

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img"`,
    `  font-family="system-ui, sans-serif" font-size="13" fill="${INK.text}">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(16, 26, 'Throughput through Shunt, relative to a plain TCP relay', 'font-size="16" font-weight="600"'),
    text(16, 45, 'Bars are medians; thin lines run from the lowest round to the highest.', faint),
    ...grid,
    ...shapes,
    line(x(1), PLOT.top - 4, x(1), bottom, INK.text),
    text(x(1), PLOT.top - 9, 'HAProxy', `${faint} text-anchor="middle"`),
    text(16, height - 12, caption, faint),
    '</svg>\n',
  ].join('\n');
}
