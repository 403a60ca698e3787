// The share of reads that replicas and the cache kept off the primary, over time.
import { h, section, svg } from './dom.js';
import { clock } from './format.js';

const WIDTH = 600;
const HEIGHT = 100;
const SHORTEST_SPAN_MS = 60_000;

export const readsOf = ({ primaryReads, replicaReads, cacheReads }) => primaryReads + replicaReads + cacheReads;

/** Stretches of time that had reads. Between them the chart stays empty. */
function stretchesOf(history) {
  const stretches = [[]];
  for (const point of history) {
    if (readsOf(point) > 0) stretches.at(-1).push(point);
    else stretches.push([]);
  }
  return stretches.filter((points) => points.length > 0);
}

export function chart({ history, at, cache }) {
  const to = history.at(-1)?.at ?? at;
  const from = Math.min(history.at(0)?.since ?? to, to - SHORTEST_SPAN_MS);
  const x = (time) => (((time - from) / (to - from)) * WIDTH).toFixed(1);
  const showsCache = cache !== null || history.some(({ cacheReads }) => cacheReads > 0);
  const areas = stretchesOf(history).flatMap((points) => {
    const edge = (readsAbove) =>
      [{ ...points[0], at: points[0].since }, ...points].map(
        (point) => `${x(point.at)},${((readsAbove(point) / readsOf(point)) * HEIGHT).toFixed(1)}`,
      );
    const band = (role, upper, lower) =>
      svg('polygon', { class: role, points: [...upper, ...lower.toReversed()].join(' ') });
    const belowPrimary = edge(({ primaryReads }) => primaryReads);
    const belowCache = edge(({ primaryReads, cacheReads }) => primaryReads + cacheReads);
    return [
      band(
        'primary',
        edge(() => 0),
        belowPrimary,
      ),
      showsCache && band('cache', belowPrimary, belowCache),
      band('replica', belowCache, edge(readsOf)),
      svg('polyline', { points: belowPrimary.join(' ') }),
    ];
  });
  const grid = [0.25, 0.5, 0.75].map((part) => svg('line', { x2: WIDTH, y1: part * HEIGHT, y2: part * HEIGHT }));
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img' };
  const labels = (...texts) => texts.map((text) => h('span', text));
  return section(
    'chart',
    'Share of reads off the primary',
    [
      h('span.key.replica', 'replicas'),
      showsCache && h('span.key.cache', 'cache'),
      h('span.key.primary', 'primary'),
      'Reads in transactions count too.',
    ],
    h(
      'div.plot.note',
      h('div.axis', labels('100%', '50%', '0%')),
      h('div.area', svg('svg', { ...frame, 'aria-label': 'Share of reads off the primary over time' }, grid, areas)),
      h('div.spread', labels(clock(from), clock((from + to) / 2), clock(to))),
    ),
  );
}
