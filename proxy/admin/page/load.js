// Which statements keep load on the primary, and why.
import { bar, h, section, table } from './dom.js';
import { count, counted, duration, percent, sum } from './format.js';

/** The costliest reasons on the primary are unfolded. */
const UNFOLDED = 3;
const COLUMNS = ['Statement', '#Share', '#Runs', '#Time', '#Mean', '#Longest', '#Rows', '#Errors'];

function statementRow({ text, count: runs, ms, maxMs, rows, errors }, total) {
  const figures = [count(runs), duration(ms), duration(ms / runs), duration(maxMs), count(rows), count(errors)];
  return { key: text, cells: [h('code', text), percent(ms / total), ...figures] };
}

/** A search chooses the rows, and changes no figure: every share is of all statements. */
function reasons(role, { find, whole: totals, [role]: loads }) {
  const unfolded = find ? Infinity : role === 'primary' ? UNFOLDED : 0;
  const total = totals[role].ms || 1;
  const allReads = sum(Object.values(totals), ({ reads }) => reads);
  return loads.map(({ reason, why, nextStep, whole: { count: runs, ms, reads }, statements, more }, rank) =>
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
          reads > 0 && h('span.reads', { title: counted(reads, 'read') }, `${percent(reads / allReads)} of all reads`),
        ),
        role !== 'cache' && [bar(ms / total), h('strong.number', percent(ms / total))],
      ),
      table(
        `Statements for the reason ${reason}`,
        COLUMNS,
        statements.map((statement) => statementRow(statement, total)),
      ),
      more > 0 && h('p.note.cut', `The ${statements.length} costliest. SHOW SHUNT QUERIES lists ${count(more)} more.`),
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

function nothing({ find, replica, cache }) {
  if (!find) return 'Nothing yet.';
  if (replica.length + cache.length > 0) return 'No match has run on the primary.';
  return 'No match. A statement is listed once it has ended, and rare ones are summed up as (other statements).';
}

/** `linked` is the search that the field starts with. */
export function load(status, linked) {
  const { find, primary } = status.load;
  const elsewhere = (id, title, role) =>
    status.load[role].length > 0 && h('div', { id }, h('h3', title), reasons(role, status.load));
  // An input would join pasted lines, and a `--` comment would then swallow the rest of the statement.
  const field = { id: 'find', rows: 1, wrap: 'off', spellcheck: 'false', 'aria-label': 'Find statements' };
  return section(
    'load',
    'What keeps load on the primary, and why',
    'By share of the time that statements have spent there since the proxy started.',
    h('textarea', { ...field, placeholder: 'Find a table or reason, or paste SQL' }, linked),
    find ? h('p.note', { id: 'found' }, 'Matches for ', h('code.shape', find)) : unwritten(status),
    h(
      'div',
      { id: 'on-primary' },
      primary.length > 0 ? reasons('primary', status.load) : h('p.empty', nothing(status.load)),
    ),
    elsewhere('on-replicas', 'On replicas', 'replica'),
    elsewhere('from-cache', 'From the cache', 'cache'),
  );
}
