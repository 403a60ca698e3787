// Writes that hold back all reads, pinned clients and recent events.
import { h, section, table } from './dom.js';
import { clock, count, duration, words } from './format.js';

const TONES = { info: 'quiet', warn: 'warn', error: 'bad' };

export function wideWrites({ clusters }) {
  const rows = clusters.flatMap(({ name, wideWrites: writes }) =>
    writes.map(({ table: written, why, cure }) => [name, h('code', written), why, h('code', cure)]),
  );
  return (
    rows.length > 0 &&
    section(
      'wide-writes',
      'Writes that hold back all reads',
      'Until a replica has a write to one of these tables, it serves no read of any table.',
      table(['Cluster', 'Table', 'Why', 'Cure'], rows),
    )
  );
}

export function pinned({ clients, clientTotals, at }) {
  const totals = Object.entries(clientTotals.pinned).map(([reason, number]) => `${words(reason)}: ${count(number)}`);
  const rows = clients.map(({ id, user, address, pins, connectedAt }) => [
    id,
    user,
    address,
    pins.map((reason) => h('code.tag', reason)),
    duration(Math.max(0, at - connectedAt)),
  ]);
  return section(
    'pinned',
    'Pinned clients',
    ['Each holds a server connection of its own until the cause is gone', ...totals].join(' · '),
    rows.length > 0 ? table(['Id', 'User', 'Address', 'Pinned by', '#Connected'], rows) : h('p.empty', 'None.'),
  );
}

export function events(status) {
  const items = status.events.map(({ at, level, message, fields }) => {
    const facts = Object.entries(fields).map(([name, value]) => `${name}: ${value}`);
    const time = h('time', { title: new Date(at).toString() }, clock(at));
    return h(`li.${TONES[level]}`, { 'data-key': at }, time, h('div', message, h('p.note', facts.join(' · '))));
  });
  return section('events', 'Recent events', '', h('ol.scroll', items));
}
