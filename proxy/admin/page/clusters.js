// Each cluster as a picture: the primary, and the replicas that branch off it.
import { bar, h, section } from './dom.js';
import { count, duration, sum, words } from './format.js';

/** With more clusters than this, the healthy ones start folded. */
const FEW = 3;
const TONES = { up: 'good', starting: 'quiet', draining: 'quiet', down: 'bad', frozen: 'bad', conflict: 'bad' };

export const toneOf = ({ state }) => TONES[state] ?? 'warn';

function card(server, total) {
  const { name, role, state, lag, group, rate, pool, version } = server;
  const kind = [
    role !== 'none' && role,
    group && `group ${group}`,
    lag !== null && (lag > 0 ? `lag ${duration(lag)}` : 'no lag'),
  ];
  return h(
    `div.server.${toneOf(server)}.${role}`,
    { title: version ?? false },
    h('p.spread', h('strong', name), h('span.state', words(state))),
    h('p.note', kind.filter(Boolean).join(' · ') || 'no role'),
    bar(total > 0 ? rate / total : 0),
    h('p.spread.note', h('span', `${count(rate)}/s`), h('span', `pool ${pool.busy + pool.idle} of ${pool.max}`)),
  );
}

const troubled = ({ primary, servers }) => primary === null || servers.some(({ state }) => state !== 'up');

function picture(cluster, all) {
  const total = sum(cluster.servers, ({ rate }) => rate);
  const primary = cluster.servers.find(({ role }) => role === 'primary');
  const others = cluster.servers.filter((server) => server !== primary);
  const up = cluster.servers.filter(({ state }) => state === 'up').length;
  const branches = others.map((server) => h(`li.${toneOf(server)}`, card(server, total)));
  return h(
    'details.cluster',
    { 'data-key': `${cluster.name} ${troubled(cluster)}`, open: all.length <= FEW || troubled(cluster) },
    h(
      'summary',
      h('strong', cluster.name),
      h('span.note', ` ${up} of ${cluster.servers.length} up · ${count(total)}/s`),
    ),
    h(
      'div.tree',
      primary ? card(primary, total) : h('div.server.bad.vacant', 'No primary'),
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
    h(
      'div.scroll',
      troubledFirst.map((cluster, _, all) => picture(cluster, all)),
    ),
  );
}
