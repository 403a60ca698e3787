import t from 'tap';
import { judge } from '../../dist/proxy/admin/health.js';
import { Traffic } from '../../dist/proxy/admin/traffic.js';

const server = { name: 'db', state: 'up', pool: { busy: 2, idle: 0, waiting: 0, max: 2 } };
const quiet = { clusters: [{ name: 'main', primary: 'db', servers: [server] }], holders: [], reload: null };

const one = (metric, labels = {}) => ({ metric, labels });
const ok = (count) => [[one('queries_total'), count]];
const refused = (code, count) => [[one('errors_total', { code }), count]];
const failed = (code, count) => [...ok(count), [one('query_errors_total'), count], ...refused(code, count)];
const loggedIn = (count) => [[one('logins_total'), count]];
const turnedAway = (cause, count) => [[one('logins_refused_total', { cause }), count]];

/** Each step is what was counted in two seconds. */
function healthAfter(...steps) {
  const traffic = new Traffic();
  const totals = new Map();
  let snapshot = { ...quiet, at: 0, series: [] };
  for (const step of steps) {
    traffic.add(snapshot);
    for (const [series, count] of step) {
      const key = JSON.stringify(series);
      totals.set(key, { ...series, values: [(totals.get(key)?.values[0] ?? 0) + count] });
    }
    snapshot = { ...quiet, at: snapshot.at + 2000, series: [...totals.values()] };
  }
  return judge(snapshot, traffic.risesTo(snapshot));
}

const times = (count, step) => new Array(count).fill(step);

t.test('strays and the errors that an application expects leave it healthy', async (t) => {
  for (const step of [
    turnedAway('wrong_password', 1),
    [...loggedIn(1000), ...turnedAway('wrong_password', 10)],
    failed('1064', 2),
    [...ok(1000), ...failed('1146', 10)],
    [...failed('1062', 500), ...failed('1213', 50), ...failed('1644', 50)],
  ]) {
    t.strictSame(healthAfter(step), { state: 'healthy', problems: [] });
  }
});

t.test('failures count whoever causes them, and the commonest cause comes first', async (t) => {
  for (const [step, state, headline, detail] of [
    [turnedAway('wrong_password', 3), 'failing', '3 of 3 logins were refused', /^wrong_password \(3\)/],
    [[...loggedIn(9), ...turnedAway('server_1045', 3)], 'degraded', '3 of 12 logins', /1045, access denied/],
    [failed('1146', 20), 'failing', '20 of 20 statements failed', /1146, no such table \(20\)/],
    [[...ok(80), ...failed('1205', 5), ...refused('no_replica', 15)], 'degraded', '20 of 100', /^no_replica.*1205/],
    [[...ok(10), ...refused('1045', 10)], 'failing', '10 of 20', /1045/],
    [[[one('pool_timeouts_total', { server: 'db' }), 1]], 'degraded', 'a connection to db', /1 wait timed out/],
  ]) {
    t.match(healthAfter(step), { state, problems: [{ headline, detail }] });
  }
});

t.test('it recovers within 10 s of sound traffic, and within 30 s of none', async (t) => {
  const fault = failed('1146', 100);
  t.equal(healthAfter(fault, ...times(4, ok(2))).state, 'failing');
  t.equal(healthAfter(fault, ...times(5, ok(2))).state, 'healthy');
  t.equal(healthAfter(fault, ...times(14, [])).state, 'failing');
  t.equal(healthAfter(fault, ...times(15, [])).state, 'healthy');
});

const holder = (id, ms, rest) => ({ id, ms, user: 'app', cluster: 'main', server: 'db', pins: [], locks: [], ...rest });
const idle = (id, ms, locks) => holder(id, ms, { state: 'idle_in_transaction', idleMs: ms, locks });
const runs = (id, ms, stoppedBy, usualMs = 1) =>
  holder(id, ms, { state: 'running', statement: { ms, usualMs, stoppedBy } });
const waits = (id, ms) => holder(id, ms, { state: 'waiting' });
const WRITE = ['tables', 'rows'];
const READ = ['tables'];

t.test('a stall is blamed on the idle clients that may have its locks, and on no other', async (t) => {
  const leader = holder(1, 99_000, { state: 'pinned', pins: ['named_lock'], idleMs: 99_000 });
  const reader = idle(2, 20_000, ['definition']);
  const writer = idle(3, 10_000, ['definition', 'rows']);
  const three = (...rest) => [5, 6, 7].map((id) => runs(id, 5000, ...rest));
  for (const [what, holders, state, suspects] of [
    ['a write behind a writer', [leader, reader, writer, runs(4, 5000, WRITE)], 'stalled', [3]],
    ['DDL behind a reader', [leader, reader, runs(4, 5000, [...WRITE, 'definition'])], 'stalled', [2]],
    ['a read behind LOCK TABLES', [idle(3, 9000, ['tables']), runs(4, 5000, READ)], 'stalled', [3]],
    ['quick statements that hang', [leader, ...three(READ)], 'stalled', []],
    ['a long wait', [writer, waits(4, 5000)], 'stalled'],
    ['a shorter wait', [writer, waits(4, 1500)], 'degraded'],
    ['a moment in the queue', [writer, waits(4, 50)], 'healthy'],
    ['holders that hold nobody up', [leader, reader, writer], 'healthy'],
    ['a report beside a writer', [writer, runs(4, 5000, READ)], 'healthy'],
    ['a write that was there first', [runs(4, 50_000, WRITE), writer], 'healthy'],
    ['reports that always take long', three(READ, 4000), 'healthy'],
    ['standbys in GET_LOCK()', [leader, ...three([], null)], 'healthy'],
  ]) {
    const health = judge({ ...quiet, holders }, []);
    t.strictSame([health.state, health.problems[0]?.suspects], [state, suspects], what);
  }
});
