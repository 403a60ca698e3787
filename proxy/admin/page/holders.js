// The clients that hold a server connection or wait for one, and the pinned ones among them.
import { h, section, table } from './dom.js';
import { count, counted, duration, words } from './format.js';

/** Those under this come and go between two updates, so they are folded away and the page keeps still. */
const BRIEF_MS = 1000;
const WAITS = { pool: 'a connection', primary: 'a primary', replica: 'a replica' };

const lines = (first, second) => [first, second && h('span.note.line', second)];
const tags = (pins) => pins.map((reason) => h('code.tag', reason));
const endpoint = ({ address, port }) =>
  port ? `${address.includes(':') ? `[${address}]` : address}:${port}` : address;

function doing({ state, cause, pins, left, idleMs, statement }) {
  if (state === 'waiting') return `waiting for ${WAITS[cause]}`;
  const what = left ? 'has left; still running' : state === 'not_reading' ? 'not reading its result' : words(state);
  const time = statement ? `statement for ${duration(statement.ms)}` : idleMs >= 0 && `idle for ${duration(idleMs)}`;
  const inTransaction = state !== 'idle_in_transaction' && cause === 'transaction' ? ' in transaction' : '';
  return lines(h('span', what, inTransaction, ' ', tags(pins)), cause !== 'statement' && time);
}

function holderTable(label, listed, suspects) {
  const rows = listed.map((holder) => ({
    key: `${holder.id} ${holder.server} ${holder.thread}`,
    tone: suspects.includes(holder.id) && 'bad',
    cells: [
      h('strong', duration(holder.ms)),
      h('code.id', holder.id),
      lines(holder.user, holder.program),
      endpoint(holder),
      doing(holder),
      lines(holder.server ?? holder.cluster, holder.thread !== null && `thread ${holder.thread}`),
      h('code.shape', holder.shape),
    ],
  }));
  return table(label, ['#For', 'Id', 'User', 'Address', 'State', 'Server', 'Current or last statement'], rows);
}

export function holders({ holders: listed, clientTotals: { holding, waiting }, health }) {
  const suspects = health.problems.flatMap((problem) => problem.suspects ?? []);
  const long = listed.filter(({ ms }) => ms >= BRIEF_MS);
  const brief = listed.slice(long.length);
  const all = holding + waiting;
  return section(
    'holders',
    'Who holds or waits for a connection',
    `${count(holding)} held · ${count(waiting)} waiting · the longest first`,
    long.length > 0 ? holderTable('Holders and waiters', long, suspects) : h('p.empty', 'Nobody for a second or more.'),
    h(
      'details.note',
      h('summary', `For under a second: ${count(brief.length)}`),
      brief.length > 0 && holderTable('Brief holders and waiters', brief, []),
    ),
    all > listed.length &&
      h('p.note.cut', `The ${listed.length} longest of ${count(all)}. SHOW SHUNT HOLDERS lists all.`),
  );
}

export function pinned({ clients, clientTotals }) {
  const totals = Object.entries(clientTotals.pinned).map(([reason, number]) => `${words(reason)}: ${count(number)}`);
  const rows = clients.map(({ id, user, address, pins, uses }) => ({
    key: id,
    cells: [h('code.id', id), user, address, tags(pins), duration(uses[0].ms)],
  }));
  const more = clientTotals.pinnedClients - rows.length;
  return section(
    'pinned',
    'Pinned clients',
    ['Each holds a server connection of its own until the cause is gone', ...totals].join(' · '),
    rows.length > 0
      ? table('Pinned clients', ['Id', 'User', 'Address', 'Pinned by', '#Held'], rows)
      : h('p.empty', 'None.'),
    more > 0 && h('p.note.cut', `SHOW SHUNT CLIENTS lists ${counted(more, 'more client')}.`),
  );
}
