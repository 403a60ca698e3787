import t from 'tap';
import { NO_TRANSACTION, transition } from '../../../dist/proxy/session/transaction/transaction.js';

const [A, B, R] = ['A', 'B', 'R'].map((name) => ({ name, replica: name === 'R', cluster: { name } }));
const terms = { readOnly: true };
const begin = { type: 'begin', terms };
const join = (lease) => ({ type: 'join', lease, across: lease === B ? { leases: [A, B] } : undefined });
const leave = (lease) => ({ type: 'leave', lease });
const snapshot = (on) => ({ type: 'snapshot', on, mark: 7 });
const [savepoint, rollbackTo, release] = ['savepoint', 'rollback_to', 'release_savepoint'].map((type) => {
  return (name) => ({ type, savepoint: { name } });
});
const bind = { type: 'bind' };

/** Each state is frozen, so a transition that changed its argument would throw. */
function play(...events) {
  const step = (from, event) => {
    Object.freeze(from.savepoints);
    return transition(Object.freeze(from), event);
  };
  return events.reduce(step, NO_TRANSACTION);
}

const connections = ({ type, anchor, reader }) => [type, anchor?.name, reader?.name].filter(Boolean).join(' ');
const progress = ({ terms, snapshot, snapshotMark, movable, savepoints }) => ({
  terms,
  snapshot,
  snapshotMark,
  movable,
  savepoints,
});
const FRESH = { terms, snapshot: 'none', snapshotMark: 0, movable: true, savepoints: [] };

const OPEN = {
  pending: [],
  'replica R': [join(R)],
  'primary A': [join(A)],
  'both A R': [join(R), join(A)],
  'across A': [join(A), join(B)],
  'across A R': [join(R), join(A), join(B)],
};

t.test('the state follows the connections that join and leave', async (t) => {
  for (const [from, event, to] of [
    ['pending', join(A), 'primary A'],
    ['pending', join(R), 'replica R'],
    ['replica R', join(A), 'both A R'],
    ['replica R', leave(R), 'pending'],
    ['primary A', join(R), 'both A R'],
    ['primary A', join(B), 'across A'],
    ['primary A', leave(A), 'pending'],
    ['both A R', join(B), 'across A R'],
    ['both A R', leave(R), 'primary A'],
    ['both A R', leave(A), 'replica R'],
    ['across A', join(R), 'across A R'],
    ['across A R', leave(R), 'across A'],
  ]) {
    const next = play(begin, savepoint('s'), bind, ...OPEN[from], event);
    const kept = { ...FRESH, movable: false, savepoints: [{ name: 's' }] };
    t.strictSame([connections(next), progress(next)], [to, kept], `${from}: ${event.type} ${event.lease.name}`);
  }
});

t.test('progress changes one fact and keeps the connections, in every open state', async (t) => {
  for (const [state, events] of Object.entries(OPEN))
    for (const [event, changes] of [
      [bind, { movable: false }],
      [snapshot('primary'), { snapshot: 'primary', snapshotMark: 7 }],
      [savepoint('s'), { savepoints: [{ name: 's' }] }],
    ]) {
      const next = play(begin, ...events, event);
      t.strictSame([connections(next), progress(next)], [state, { ...FRESH, ...changes }], `${state}: ${event.type}`);
    }
});

t.test('an end or a new beginning keeps nothing, in every open state', async (t) => {
  for (const [state, events] of Object.entries(OPEN)) {
    const used = [begin, ...events, bind, snapshot('primary'), savepoint('s')];
    t.equal(play(...used, { type: 'end' }), NO_TRANSACTION, `${state}: end`);
    const next = play(...used, begin);
    t.strictSame([connections(next), progress(next)], ['pending', FRESH], `${state}: begin`);
  }
});

t.test('outside a transaction every event but a beginning is ignored', async (t) => {
  const events = [join(A), leave(R), bind, snapshot('replica'), savepoint('s'), rollbackTo('s'), release('s')];
  for (const event of [...events, { type: 'end' }]) t.equal(play(event), NO_TRANSACTION, event.type);
});

t.test('a reader that leaves takes its own snapshot with it, and no other', async (t) => {
  for (const [on, lease, left] of [
    ['replica', R, 'none'],
    ['replica', A, 'replica'],
    ['primary', R, 'primary'],
  ])
    t.equal(play(begin, ...OPEN['both A R'], snapshot(on), leave(lease)).snapshot, left, `${on}: ${lease.name} leaves`);
});

t.test('savepoints come and go as on a server', async (t) => {
  for (const [event, left] of [
    [savepoint('d'), 'abcd'],
    [savepoint('a'), 'bca'],
    [rollbackTo('b'), 'ab'],
    [rollbackTo('c'), 'abc'],
    [rollbackTo('x'), 'abc'],
    [release('b'), 'a'],
    [release('a'), ''],
    [release('x'), 'abc'],
  ]) {
    const { savepoints } = play(begin, ...[...'abc'].map(savepoint), event);
    t.equal(savepoints.map(({ name }) => name).join(''), left, `${event.type} ${event.savepoint.name}`);
  }
});
