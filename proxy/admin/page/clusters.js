// Each cluster as a picture: the primary, and the replicas that branch off it.
import { bar, h, scroller, section } from './dom.js';
import { count, duration, moment, sum, words } from './format.js';

/** With more clusters than this, the healthy ones start folded. */
const FEW = 3;
const TONES = { up: 'good', starting: 'quiet', draining: 'quiet', down: 'bad', frozen: 'bad', conflict: 'bad' };

const toneOf = ({ state }) => TONES[state] ?? 'warn';

function card(server, total, at) {
  const { name, role, state, since, detail, lag, group, rate, pool, version } = server;
  const kind = [
    role !== 'none' && role,
    group && `group ${group}`,
    lag !== null && (lag > 0 ? `lag ${duration(lag)}` : 'no lag'),
  ];
  const connections = [`${pool.busy} of ${pool.max} busy`, `${pool.idle} idle`];
  if (pool.waiting > 0) connections.push(`${count(pool.waiting)} waiting`);
  return h(
    `div.server.${toneOf(server)}.${role}`,
    { title: version ?? false },
    h('p.spread', h('strong', name), h('span.state', words(state))),
    h('p.note', kind.filter(Boolean).join(' · ') || 'no role'),
    state !== 'up' &&
      h('p.since', `${words(state)} since ${moment(since, at)} (${duration(Math.max(1000, at - since))})`),
    detail && h('p.note.cause', detail),
    bar(total > 0 ? rate / total : 0),
    h('p.spread.note', h('span', `${count(rate)}/s`), h('span.pool', connections.join(' · '))),
  );
}

const troubled = ({ primary, servers }) => primary === null || servers.some(({ state }) => state !== 'up');

function picture(cluster, { clusters: all, at }) {
  const total = sum(cluster.servers, ({ rate }) => rate);
  const primary = cluster.servers.find(({ role }) => role === 'primary');
  const others = cluster.servers.filter((server) => server !== primary);
  const up = cluster.servers.filter(({ state }) => state === 'up').length;
  const branches = others.map((server) => h(`li.${toneOf(server)}`, card(server, total, at)));
  return h(
    'details.cluster',
    { 'data-key': cluster.name, open: all.length <= FEW || troubled(cluster) },
    h(
      'summary',
      h('strong', cluster.name),
      h('span.note', ` ${up} of ${cluster.servers.length} up · ${count(total)}/s`),
    ),
    cluster.detail && h('p.note.cause', cluster.detail),
    h(
      'div.tree',
      primary ? card(primary, total, at) : h('div.server.bad.vacant', 'No primary'),
      others.length > 0 && h('ul', branches),
    ),
  );
}

export function clusters(status) {
  const troubledFirst = status.clusters.toSorted((a, b) => troubled(b) - troubled(a));
  return section(
    'clusters',
    'Clusters',
    '',
    scroller(
      'Clusters',
      troubledFirst.map((cluster) => picture(cluster, status)),
    ),
  );
}
