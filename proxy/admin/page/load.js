// Which statements keep load on the primary, and why.
import { bar, h, section, table } from './dom.js';
import { count, duration, percent, sum } from './format.js';

/** The costliest reasons start unfolded. */
const UNFOLDED = 3;

function statementRow({ text, count: runs, ms, maxMs, rows, errors }) {
  return [h('code', text), count(runs), duration(ms), duration(ms / runs), duration(maxMs), count(rows), count(errors)];
}

const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

/** `allReads` are those of the primary and the replicas together. */
function reasons(role, loads, find, allReads) {
  const unfolded = find ? Infinity : role === 'primary' ? UNFOLDED : 0;
  const total = sum(loads, ({ ms }) => ms) || 1;
  return loads.map(({ reason, why, nextStep, count: runs, ms, reads, statements, more }, rank) =>
    h(
      `details.reason.${role}`,
      { 'data-key': `${reason} ${Boolean(find)}`, open: rank < unfolded },
      h(
        'summary',
        h('code.tag', reason),
        h(
          'span.why',
          why,
          role === 'primary' && h('span.note.next', nextStep ?? 'Nothing to do: it needs the primary.'),
        ),
        h(
          'span.note.number',
          h('span.runs', counted(runs, 'run')),
          reads > 0 &&
            h(
              'span.reads',
              { title: counted(reads, 'read') },
              `${percent(reads / allReads)} of ${find ? 'these' : 'all'} reads`,
            ),
        ),
        bar(ms / total),
        h('strong.number', percent(ms / total)),
      ),
      table(['Statement', '#Runs', '#Time', '#Mean', '#Longest', '#Rows', '#Errors'], statements.map(statementRow)),
      more > 0 && h('p.note', `SHOW SHUNT QUERIES lists ${count(more)} more.`),
    ),
  );
}

export function load({ load: { find, primary, replica } }) {
  const allReads = sum([...primary, ...replica], ({ reads }) => reads);
  return section(
    'load',
    'What keeps load on the primary, and why',
    'By share of the time that statements have spent there since the proxy started. Open a reason to see its statements.',
    h('input', { id: 'find', type: 'search', placeholder: 'Find a table or column', 'aria-label': 'Find statements' }),
    h(
      'div',
      { id: 'on-primary' },
      primary.length > 0
        ? reasons('primary', primary, find, allReads)
        : h('p.empty', find ? 'No such statement has run on the primary.' : 'Nothing yet.'),
    ),
    replica.length > 0 &&
      h('div', { id: 'on-replicas' }, h('h3', 'On replicas'), reasons('replica', replica, find, allReads)),
  );
}
