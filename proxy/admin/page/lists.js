// Writes that hold back all reads, and recent events.
import { h, scroller, section, table } from './dom.js';
import { clock } from './format.js';

const TONES = { info: 'quiet', warn: 'warn', error: 'bad' };
const EVENTS_LISTED = 50;

export function wideWrites({ clusters }) {
  const title = 'Writes that hold back all reads';
  const rows = clusters.flatMap(({ name, wideWrites: writes }) =>
    writes.map(({ table: written, why, cure }) => ({
      key: `${name} ${written}`,
      cells: [name, h('code', written), why, h('code', cure)],
    })),
  );
  return (
    rows.length > 0 &&
    section(
      'wide-writes',
      title,
      'Until a replica has a write to one of these tables, it serves no read of any table.',
      table(title, ['Cluster', 'Table', 'Why', 'Cure'], rows),
    )
  );
}

export function events(status) {
  const items = status.events.slice(0, EVENTS_LISTED).map(({ at, level, message, fields }) => {
    const facts = Object.entries(fields).map(([name, value]) => `${name}: ${value}`);
    const time = h('time', { title: new Date(at).toString() }, clock(at));
    return h(`li.${TONES[level]}`, { 'data-key': at }, time, h('div', message, h('p.note', facts.join(' · '))));
  });
  return section(
    'events',
    'Recent events',
    '',
    scroller('Recent events', h('ol', items)),
    status.events.length > items.length && h('p.note.cut', `The latest ${items.length}. The log has all.`),
  );
}
