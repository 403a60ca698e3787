// The top of the page: is all well, and if not, what is wrong.
import { readsOf } from './chart.js';
import { h } from './dom.js';
import { clock, count, duration, percent, sum } from './format.js';

const PROBLEMS_LISTED = 8;
const VERDICTS = {
  healthy: { tone: 'good', label: 'Healthy' },
  degraded: { tone: 'warn', label: 'Degraded' },
  stopping: { tone: 'warn', label: 'Stopping' },
  failing: { tone: 'bad', label: 'Failing' },
  stalled: { tone: 'bad', label: 'Stalled' },
  no_primary: { tone: 'bad', label: 'No primary' },
};

export const verdict = (status, stale) => (stale ? { tone: 'bad', label: 'No answer' } : VERDICTS[status.health.state]);

export function header(status, stale) {
  const { tone, label } = verdict(status, stale);
  const { version, at, startedAt, workers, memory, reload } = status;
  const facts = [
    `version ${version}`,
    `up ${duration(at - startedAt)}`,
    workers > 1 && `${workers} workers`,
    `${count(memory / 2 ** 20)} MB`,
    reload ? `reload ${reload.ok ? 'applied' : 'rejected'} at ${clock(reload.at)}` : 'not reloaded',
  ];
  return h(
    'header',
    h('h1', h('img', { src: 'icon.svg', alt: '' }), 'Shunt'),
    h(`span.pill.${tone}`, { role: 'status' }, label),
    h('p.note', facts.filter(Boolean).join(' · ')),
    h('a', { href: 'metrics' }, 'Metrics'),
  );
}

export function problems({ health }) {
  const items = health.problems.map(({ state, headline, detail }) =>
    h(`li.${VERDICTS[state].tone}`, h('strong', headline), ' ', h('span', detail)),
  );
  const more = items.splice(PROBLEMS_LISTED);
  const rest = more.length > 0 && h('details.cut', h('summary', `and ${more.length} more`), h('ul', more));
  return items.length > 0 && h('div', { id: 'problems' }, h('ul', items), rest);
}

export function tiles({ recent, clientTotals, clusters }) {
  const { primaryReads, replicaReads, cacheReads } = recent;
  const reads = readsOf(recent);
  const share = (part) => (reads > 0 ? percent(part / reads) : '–');
  const sources = cacheReads > 0 ? `: replicas\u00a0${share(replicaReads)}, cache\u00a0${share(cacheReads)}` : '';
  const pool = (part) => sum(clusters, ({ servers }) => sum(servers, (server) => server.pool[part]));
  const tile = (label, value, note) => h('div.tile', h('h2', label), h('p.figure', value), h('p.note', note));
  return h(
    'div',
    { id: 'tiles' },
    tile('Statements a second', count(recent.statements), `${count(reads)} reads a second`),
    tile('Reads off the primary', share(reads - primaryReads), `last 10 s${sources}`),
    tile('Clients', count(clientTotals.connected), `${count(clientTotals.inTransaction)} in a transaction`),
    tile(
      'Busy connections',
      count(pool('busy')),
      `${count(pool('idle'))} idle · ${count(clientTotals.waiting)} waiting`,
    ),
  );
}
