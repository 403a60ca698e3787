import t from 'tap';
import { ConnectionLost } from '../../../dist/proxy/backend/collector.js';
import { Fatal } from '../../../dist/proxy/session/client/refusals.js';
import { recover, Withdrawn } from '../../../dist/proxy/session/execute/recover.js';
import { configureLog } from '../../../dist/proxy/telemetry/log.js';
import { Errno, Refusal, SqlError } from '../../../dist/proxy/wire/errors.js';
import { situation } from '../plan/support.js';

configureLog({ level: 'silent', format: 'json' });

const READ = 'SELECT a FROM t';
const WRITE = 'UPDATE t SET a = 1';
const planOf = (sql, given = {}) => situation(given).plan(sql);

const PLANS = {
  read: planOf(READ),
  'read without fallback': planOf(READ, { file: { fallback_to_primary: false } }),
  'read without a primary': planOf(READ, { primary: null }),
  'read on the primary': planOf(`/* shunt:primary */ ${READ}`),
  'pinned read': planOf(READ, { leases: { main: { pin: 'temporary_table' } } }),
  'first read of a reader': planOf(READ, { transaction: { access: 'read_only' } }),
  'read in a transaction': planOf(READ, { transaction: { on: ['main'] } }),
  'write in a transaction': planOf(WRITE, { transaction: { on: ['main'] } }),
  write: planOf(WRITE),
  batch: planOf(`${WRITE}; ${WRITE}`),
  call: planOf('CALL p()'),
  setting: planOf('SET NAMES utf8mb4'),
  'setting without schema': planOf('SET NAMES utf8mb4', { history: { schemaless: true } }),
  commit: planOf('COMMIT', { transaction: { on: ['main'] } }),
  'name of the schema': planOf('SELECT DATABASE()', { transaction: { on: ['main'] } }),
  'dynamic SQL in a transaction': planOf("EXECUTE IMMEDIATE 'TABLE t'", { transaction: { on: ['main'] } }),
  'no plan': undefined,
};

const fromServer = (errno, message = 'no') => new SqlError(errno, 'HY000', message);
const ERRORS = {
  lost: new ConnectionLost('reset'),
  shutdown: fromServer(Errno.SERVER_SHUTDOWN),
  'read-only server': fromServer(Errno.OPTION_PREVENTS, 'The server is running with the --read-only option'),
  'other option': fromServer(Errno.OPTION_PREVENTS, 'The server is running with the --secure-file-priv option'),
  'read-only session': fromServer(Errno.READ_ONLY_TRANSACTION),
  'no table': fromServer(Errno.NO_SUCH_TABLE),
  'no schema': fromServer(Errno.UNKNOWN_SCHEMA),
  'no login': fromServer(Errno.ACCESS_DENIED),
  deadlock: fromServer(Errno.DEADLOCK),
  syntax: fromServer(Errno.SYNTAX),
  refusal: new Refusal('denied', 'no'),
  fatal: new Fatal(new Refusal('primary_changed', 'no')),
  'fatal in doubt': new Fatal(new Refusal('state_lost', 'no'), true),
  bug: new TypeError('a bug'),
};
const killed = { interruption: fromServer(Errno.INTERRUPTED) };

function recovery(plan, error, stage, { interruption, loss, ...history } = {}) {
  return recover({ error, stage, plan, member: plan?.lease?.member ?? false, interruption, loss }, history);
}

function summary({ type, history = {}, pause, error, silent }) {
  const { avoid, primaryOnly, schemaless } = history;
  const retry = [avoid && `avoiding ${avoid.name}`, primaryOnly, schemaless && 'without schema', pause && 'later'];
  return [type, ...retry, silent ? 'silently' : (error?.code ?? error?.errno)].filter(Boolean).join(' ');
}

function table(name, rows) {
  t.test(name, async (t) => {
    for (const [plan, error, stage, expected, before = {}] of rows) {
      const label = [plan, error, stage, ...Object.keys(before)].join(', ');
      t.equal(summary(recovery(PLANS[plan], ERRORS[error], stage, before)), expected, label);
    }
  });
}

t.test('nothing that may have written is sent again, and a lost one is never reported as an error', async (t) => {
  const single = [WRITE, 'INSERT INTO t VALUES (1)', 'DROP TABLE t', 'SELECT f(1)', 'DO f(1)', 'SET @a = f(1)'];
  single.push('SELECT NEXTVAL(s)', 'SELECT a FROM opaque_view', "XA COMMIT 'x'", 'FROBNICATE');
  const several = [`${WRITE}; ${READ}`, 'CALL p()', 'EXECUTE s', `BEGIN NOT ATOMIC ${WRITE}; END`];
  const writers = [
    ...[...single, ...several].map((sql) => [sql, {}]),
    [READ, { history: { primaryOnly: 'hidden_write' } }],
    ['SELECT a FROM unseen', { transaction: {} }],
    ['COMMIT', { transaction: { on: ['main'] } }],
  ];
  for (const [sql, given] of writers) {
    const plan = planOf(sql, given);
    const stages = ['sent', 'begun', 'answered'];
    const retried = stages.flatMap((stage) =>
      Object.keys(ERRORS)
        .filter((name) => recovery(plan, ERRORS[name], stage).type === 'retry')
        .map((name) => `${name}, ${stage}`),
    );
    // The one exception: a single statement that a read-only server has refused has done nothing.
    t.strictSame(retried, several.includes(sql) || sql === 'COMMIT' ? [] : ['read-only server, sent'], sql);
    for (const stage of stages)
      t.equal(summary(recovery(plan, ERRORS.lost, stage)), 'disconnect silently', `${sql}: lost, ${stage}`);
  }
});

table('a statement that was not sent, or a read of which the client has nothing, runs again', [
  ['read', 'lost', 'unsent', 'retry avoiding r1'],
  ['read', 'lost', 'sent', 'retry avoiding r1'],
  ['read', 'shutdown', 'unsent', 'retry avoiding r1'],
  ['read', 'lost', 'begun', 'disconnect silently'],
  ['read', 'lost', 'answered', 'disconnect silently'],
  ['read on the primary', 'lost', 'sent', 'retry later'],
  ['first read of a reader', 'lost', 'sent', 'retry avoiding r1'],
  ['write', 'lost', 'unsent', 'retry later'],
  ['write', 'shutdown', 'unsent', 'retry later'],
  ['batch', 'lost', 'unsent', 'retry later'],
]);

table('a statement never moves away from its transaction or pin', [
  ['read in a transaction', 'lost', 'sent', 'disconnect silently'],
  ['pinned read', 'lost', 'sent', 'disconnect silently'],
  ['write in a transaction', 'lost', 'unsent', 'error server_unreachable'],
  ['write in a transaction', 'read-only server', 'sent', 'done'],
  ['write in a transaction', 'deadlock', 'sent', 'done'],
  ['first read of a reader', 'read-only session', 'sent', 'done'],
]);

table('a read that a replica refuses goes to the primary once, if that may do better', [
  ['read', 'read-only session', 'sent', 'retry hidden_write'],
  ['read', 'read-only server', 'sent', 'retry hidden_write'],
  ['read', 'no table', 'sent', 'retry replica_failed'],
  ['read', 'no schema', 'unsent', 'retry replica_failed'],
  ['read', 'no login', 'unsent', 'retry replica_failed'],
  ['read', 'syntax', 'sent', 'done'],
  ['read', 'no table', 'begun', 'done'],
  ['read without fallback', 'read-only session', 'sent', 'retry hidden_write'],
  ['read without fallback', 'no table', 'sent', 'done'],
  ['read without fallback', 'no login', 'unsent', 'error 1045'],
  ['read without a primary', 'no table', 'sent', 'done'],
  ['read on the primary', 'no table', 'sent', 'done', { primaryOnly: 'replica_failed' }],
]);

table("the primary's error stands, unless it refused one autocommit statement as read-only", [
  ['write', 'read-only server', 'sent', 'retry later'],
  ['write', 'other option', 'sent', 'done'],
  ['write', 'read-only session', 'sent', 'done'],
  ['write', 'deadlock', 'sent', 'done'],
  ['batch', 'read-only server', 'sent', 'done'],
  ['call', 'read-only server', 'sent', 'done'],
  ['write', 'no login', 'unsent', 'error 1045'],
]);

table('a dropped schema fails only the statements that use it', [
  ['setting', 'no schema', 'unsent', 'retry without schema'],
  ['commit', 'no schema', 'unsent', 'retry without schema'],
  ['name of the schema', 'no schema', 'unsent', 'retry without schema'],
  ['setting without schema', 'no schema', 'unsent', 'error 1049', { schemaless: true }],
  ['write', 'no schema', 'unsent', 'error 1146'],
  ['call', 'no schema', 'unsent', 'error 1049'],
  ['dynamic SQL in a transaction', 'no schema', 'unsent', 'error 1049'],
]);

table('a read runs again only if its connection or its server failed, and not after a second server', [
  ['read', 'lost', 'sent', 'error killed_on_server', { loss: 'killed' }],
  ['read on the primary', 'lost', 'sent', 'error killed_on_server', { loss: 'killed' }],
  ['read', 'lost', 'sent', 'retry avoiding r1', { loss: 'connection', downed: { name: 'r2' } }],
  ['read', 'lost', 'sent', 'retry avoiding r1', { loss: 'server_down' }],
  ['read', 'lost', 'sent', 'error servers_went_down', { loss: 'server_down', downed: { name: 'r2' } }],
  ['read', 'lost', 'unsent', 'retry avoiding r1', { downed: { name: 'r2' } }],
]);

table('retries end at a KILL, at hold.timeout, and when a read keeps losing its connection', [
  ['read', 'lost', 'sent', 'error 1317', killed],
  ['write', 'lost', 'unsent', 'error 1317', killed],
  ['write', 'lost', 'sent', 'disconnect silently', killed],
  ['write', 'read-only server', 'sent', 'done', killed],
  ['write', 'lost', 'unsent', 'error server_unreachable', { heldSince: Date.now() - 10_000 }],
  ['write', 'read-only server', 'sent', 'done', { heldSince: Date.now() - 10_000 }],
  ['read', 'lost', 'sent', 'retry avoiding r1 later', { avoid: PLANS.read.server }],
  ['read', 'lost', 'sent', 'retry avoiding r1 replica_failed', { replicaLosses: 2 }],
  ['read without fallback', 'lost', 'sent', 'retry avoiding r1', { replicaLosses: 2 }],
  ['read', 'lost', 'sent', 'error server_unreachable', { losses: 4 }],
  ['read', 'lost', 'unsent', 'retry avoiding r1', { losses: 4 }],
]);

table("the proxy's own failures are told to the client only if nothing is in doubt", [
  ['no plan', 'refusal', 'unsent', 'error denied'],
  ['read', 'refusal', 'unsent', 'error denied'],
  ['no plan', 'fatal', 'unsent', 'disconnect primary_changed'],
  ['read', 'fatal', 'begun', 'disconnect silently'],
  ['write', 'fatal in doubt', 'sent', 'disconnect silently'],
  ['no plan', 'bug', 'unsent', 'disconnect internal'],
  ['write', 'bug', 'sent', 'disconnect silently'],
]);

t.test('a read that its pipeline gives back runs again alone, and counts no loss', async (t) => {
  const expected = { type: 'retry', history: { losses: 1, alone: true, suspectedAt: 9 } };
  t.strictSame(recovery(PLANS.read, new Withdrawn(9), 'sent', { losses: 1 }), expected);
});

t.test('a retry counts its loss, keeps the time at which the hold began, and looks for a replica anew', async (t) => {
  const before = { heldSince: Date.now() - 1000, losses: 1, found: 'replica_behind' };
  const { heldSince, losses, found } = recovery(PLANS['read on the primary'], ERRORS.lost, 'sent', before).history;
  t.strictSame({ heldSince, losses, found }, { heldSince: before.heldSince, losses: 2, found: undefined });
});
