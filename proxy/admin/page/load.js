// Which statements keep load on the primary, and why.
import { bar, h, section, table } from './dom.js';
import { count, counted, duration, percent, sum } from './format.js';

/** The costliest reasons start unfolded. */
const UNFOLDED = 3;

function statementRow({ text, count: runs, ms, maxMs, rows, errors }) {
  return [h('code', text), count(runs), duration(ms), duration(ms / runs), duration(maxMs), count(rows), count(errors)];
}

/** `allReads` are those of the primary, the replicas and the cache together. */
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
        role !== 'cache' && [bar(ms / total), h('strong.number', percent(ms / total))],
      ),
      table(['Statement', '#Runs', '#Time', '#Mean', '#Longest', '#Rows', '#Errors'], statements.map(statementRow)),
      more > 0 && h('p.note', `SHOW SHUNT QUERIES lists ${count(more)} more.`),
    ),
  );
}

function unwritten({ unwritten: { part, whole }, splitsAllTransactions }) {
  if (part.reads === 0) return false;
  const share = (what) => percent(part[what] / whole[what]);
  const key = h('code', 'transaction_reads: replicas');
  const cure = splitsAllTransactions
    ? ['Every user has ', key, ' now. The reasons below say what else keeps reads here.']
    : ['Set ', key, ' to run their reads on replicas.'];
  return h(
    'div',
    { id: 'unwritten' },
    h('strong', `Transactions that never wrote take ${share('seconds')} of the primary's time`),
    h('p.note', `They are ${share('statements')} of its statements and ${share('reads')} of its reads. `, cure),
  );
}

export function load(status) {
  const { find, primary, replica, cache } = status.load;
  const allReads = sum([...primary, ...replica, ...cache], ({ reads }) => reads);
  const elsewhere = (id, title, role, loads) =>
    loads.length > 0 && h('div', { id }, h('h3', title), reasons(role, loads, find, allReads));
  return section(
    'load',
    'What keeps load on the primary, and why',
    'By share of the time that statements have spent there since the proxy started. Open a reason to see its statements.',
    h('input', { id: 'find', type: 'search', placeholder: 'Find a table or column', 'aria-label': 'Find statements' }),
    !find && unwritten(status),
    h(
      'div',
      { id: 'on-primary' },
      primary.length > 0
        ? reasons('primary', primary, find, allReads)
        : h('p.empty', find ? 'No such statement has run on the primary.' : 'Nothing yet.'),
    ),
    elsewhere('on-replicas', 'On replicas', 'replica', replica),
    elsewhere('from-cache', 'From the cache', 'cache', cache),
  );
}
