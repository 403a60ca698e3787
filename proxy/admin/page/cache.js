// What the cache has answered, and how full it is.
import { bar, h, section } from './dom.js';
import { count, counted, percent, size } from './format.js';

const figure = (label, value, ...notes) => h('div', h('h3', label), h('p.figure', value), notes);
const note = (text) => h('p.note', text);
const shareOf = (part, whole, what) => note(whole > 0 ? `${percent(part / whole)} of ${what}` : 'none yet');

export function cache({ cache: use }) {
  if (use === null) return false;
  const { hits, misses, reads, evictions, entries, bytes, maxBytes } = use;
  return section(
    'cache',
    'Cache',
    'Since the proxy started. A read that cannot be cached is neither a hit nor a miss.',
    h(
      'div.figures.cache',
      figure('Hits', count(hits), shareOf(hits, reads, 'all reads')),
      figure('Misses', count(misses), shareOf(misses, hits + misses, 'lookups')),
      figure(
        'Evictions',
        count(evictions.outdated + evictions.size),
        note(`${count(evictions.outdated)} outdated · ${count(evictions.size)} for room`),
      ),
      figure(
        'Memory',
        size(bytes),
        note(`of ${size(maxBytes)} (cache.size) · ${counted(entries, 'result')}`),
        bar(bytes / maxBytes),
      ),
    ),
  );
}
