// The share of reads that replicas served, over time.
import { h, section, svg } from './dom.js';
import { clock } from './format.js';

const WIDTH = 600;
const HEIGHT = 100;
const SHORTEST_SPAN_MS = 60_000;

/** Stretches of time that had reads. Between them the chart stays empty. */
function stretchesOf(history) {
  const stretches = [[]];
  for (const point of history) {
    if (point.replicaReads + point.primaryReads > 0) stretches.at(-1).push(point);
    else stretches.push([]);
  }
  return stretches.filter((points) => points.length > 0);
}

export function chart({ history, at }) {
  const to = history.at(-1)?.at ?? at;
  const from = Math.min(history.at(0)?.since ?? to, to - SHORTEST_SPAN_MS);
  const x = (time) => (((time - from) / (to - from)) * WIDTH).toFixed(1);
  const y = ({ replicaReads, primaryReads }) => ((primaryReads / (replicaReads + primaryReads)) * HEIGHT).toFixed(1);
  const areas = stretchesOf(history).flatMap((points) => {
    const [left, right] = [x(points[0].since), x(points.at(-1).at)];
    const line = [`${left},${y(points[0])}`, ...points.map((point) => `${x(point.at)},${y(point)}`)].join(' ');
    return [
      svg('polygon', { class: 'primary', points: `${left},0 ${line} ${right},0` }),
      svg('polygon', { class: 'replica', points: `${left},${HEIGHT} ${line} ${right},${HEIGHT}` }),
      svg('polyline', { points: line }),
    ];
  });
  const grid = [0.25, 0.5, 0.75].map((part) => svg('line', { x2: WIDTH, y1: part * HEIGHT, y2: part * HEIGHT }));
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img' };
  const labels = (...texts) => texts.map((text) => h('span', text));
  return section(
    'chart',
    'Share of reads on replicas',
    [h('span.key.replica', 'replicas'), h('span.key.primary', 'primary'), 'Reads in transactions count too.'],
    h(
      'div.plot.note',
      h('div.axis', labels('100%', '50%', '0%')),
      h('div.area', svg('svg', { ...frame, 'aria-label': 'Share of reads on replicas over time' }, grid, areas)),
      h('div.spread', labels(clock(from), clock((from + to) / 2), clock(to))),
    ),
  );
}
