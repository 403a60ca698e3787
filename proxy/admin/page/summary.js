// The top of the page: is all well, and if not, what is wrong.
import { readsOf } from './chart.js';
import { h } from './dom.js';
import { clock, count, duration, percent, sum, words } from './format.js';
import { toneOf } from './clusters.js';

const PROBLEMS_LISTED = 8;

function clusterProblems({ name, primary, detail, held, servers }) {
  const waiting = held > 0 ? ` (${count(held)} waiting)` : '';
  const unfit = servers.filter((server) => ['warn', 'bad'].includes(toneOf(server)));
  const full = servers.filter(({ pool }) => pool.waiting > 0 && pool.busy >= pool.max);
  return [
    ...(primary === null ? [['bad', `${name} has no primary${waiting}`, detail]] : []),
    ...unfit.map((server) => ['warn', `${name}: ${server.name} · ${words(server.state)}`, server.detail]),
    ...full.map((server) => [
      'warn',
      `${name}: the pool of ${server.name} is full`,
      `${count(server.pool.waiting)} waiting; look for pinned clients and long transactions, or raise pool.max`,
    ]),
  ];
}

/** As `[tone, headline, detail]`, the worst first. */
function problemsOf({ clusters, reload }) {
  const found = clusters.flatMap(clusterProblems);
  if (reload?.needsRestart.length) {
    found.unshift(['warn', 'Changes in the file need a restart', reload.needsRestart.join(', ')]);
  }
  if (reload && !reload.ok) found.unshift(['warn', 'The file is wrong, so the old settings stay', reload.detail]);
  return found.sort(([a], [b]) => (b === 'bad') - (a === 'bad'));
}

function verdict(status) {
  const [worst] = problemsOf(status).at(0) ?? [];
  if (status.stopping) return h('span.pill.warn', 'Stopping');
  if (worst === 'bad') return h('span.pill.bad', 'No primary');
  return worst ? h('span.pill.warn', 'Degraded') : h('span.pill.good', 'Healthy');
}

export function header(status) {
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
    verdict(status),
    h('p.note', facts.filter(Boolean).join(' · ')),
    h('a', { href: 'metrics' }, 'Metrics'),
  );
}

export function problems(status) {
  const found = problemsOf(status);
  const items = found.slice(0, PROBLEMS_LISTED).map(([tone, headline, detail]) => {
    return h(`li.${tone}`, h('strong', headline), ' ', h('span', detail));
  });
  const more = found.length - items.length;
  return found.length > 0 && h('ul', { id: 'problems' }, items, more > 0 && h('li.warn', `and ${more} more`));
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
    tile('Server connections', count(pool('busy') + pool('idle')), `${count(pool('busy'))} in use`),
  );
}
