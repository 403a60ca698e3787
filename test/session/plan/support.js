/** Real sessions, statements and leases over clusters, servers and connections that are only data. */
import { inspect } from 'node:util';
import { parseSettings } from '../../../dist/config/load.js';
import { dialectOf } from '../../../dist/proxy/backend/dialect.js';
import { ISOLATION, Variables } from '../../../dist/proxy/backend/variables.js';
import { Replicas } from '../../../dist/proxy/cluster/replicas.js';
import { Tracking } from '../../../dist/proxy/cluster/tracking.js';
import { BASIC_ZONES, differingOn } from '../../../dist/proxy/cluster/zones.js';
import { Lease } from '../../../dist/proxy/session/lease/lease.js';
import { plan } from '../../../dist/proxy/session/plan/plan.js';
import { Session } from '../../../dist/proxy/session/session.js';
import { Context } from '../../../dist/proxy/session/state/context.js';
import { PreparedStatement } from '../../../dist/proxy/session/state/prepared-statement.js';
import { SessionState } from '../../../dist/proxy/session/state/session-state.js';
import { queryMessage, Statement } from '../../../dist/proxy/session/state/statement.js';
import { Unsaved } from '../../../dist/proxy/session/state/unsaved.js';
import { Terms } from '../../../dist/proxy/session/transaction/terms.js';
import { message } from '../../../dist/proxy/wire/commands.js';
import { Command } from '../../../dist/proxy/wire/constants.js';
import { cluster } from '../../routing/support.js';

const DEFAULTS = {
  dialect: dialectOf('10.11.19-MariaDB'),
  variables: Variables.of(Object.entries({ autocommit: '1', [ISOLATION]: 'REPEATABLE-READ' })),
  readOnly: false,
  trackers: new Map(),
};
/** A primary has its cluster's name. */
const MEMBERS = { main: ['main', 'r1', 'r2'], eu: ['eu', 'eu1'] };
const KEY = { name: 'id', place: 0, least: 0, most: 1000, autoIncrement: false, alone: true };
const RELATIONS = {
  t: { type: 'table', transactional: true, key: KEY, cascades: [] },
  u: { type: 'table', transactional: true, key: KEY, cascades: [] },
  myisam: { type: 'table', transactional: false, key: KEY, cascades: [] },
  opaque_view: { type: 'view', tables: [], opaque: true },
};
const SEVERAL = {
  default_cluster: 'main',
  clusters: { main: cluster(), eu: cluster({ schemas: ['billing'] }) },
  shards: { funds: { key: 'uid', by: 'modulo', clusters: [{ cluster: 'main', schema: 'funds_0' }, 'eu'] } },
};
const nothing = () => {};

function fakeCluster(name, settings, given) {
  const { mark = 5, reached = {}, suspected = [], unfit = [], exhausted = [], members, primary = 'main' } = given;
  const servers = ((name === 'main' && members) || MEMBERS[name]).map((name) => ({
    name,
    settings: { weight: 1, group: given.groups?.[name] },
    suspected: suspected.includes(name),
    health: { fit: !unfit.includes(name) },
    pool: { inFlight: 0, isExhausted: () => exhausted.includes(name), park: nothing, unpark: nothing },
    controlLine: nothing,
    gaps: given.gaps?.[name],
    known: { checksSnapshots: given.checksSnapshots },
    zones: { rulesOf: (zone) => (zone === 'Unasked/Zone' ? undefined : (given.zones?.[name]?.[zone] ?? 'usual')) },
  }));
  const writer = servers.find((server) => server.name === (name === 'main' ? primary : name));
  const replicas = new Replicas({ settings });
  const serving = servers.slice(1).filter((server) => server !== writer && server.health.fit);
  replicas.setServing(serving.map((server) => ({ server, path: [] })));
  for (const server of servers) server.reached = reached[server.name] ?? 5;
  replicas.reachedByAll = Math.min(...serving.map((server) => server.reached));
  const nextReplica = (...read) => replicas.next(...read);
  const appointed = writer ?? servers.find((server) => server.name === (given.appointed ?? name));
  return {
    name,
    settings,
    servers,
    primary: writer,
    appointed,
    oddlyZoned: differingOn({ servers, appointed }, BASIC_ZONES),
    incomplete: servers.filter(({ gaps }) => gaps),
    mark,
    replicas,
    tracksRows: settings.write_tracking === 'rows',
    tracking: new Tracking({ mark: given.floor ?? mark }),
    nextReplica,
    refusedAsReadOnly: nothing,
  };
}

function fakeConnection(inStep) {
  return { schema: 'shop', inTransaction: false, suits: () => inStep, setTenant: nothing, requireReset: nothing };
}

/** From the keys by table in the schema `shop`, or `true` for all rows. */
const changesOf = (tables) =>
  new Map(
    Object.entries(tables).map(([name, keys]) => [`shop.${name}`, { rows: keys === true ? undefined : new Set(keys) }]),
  );

function contextOf({ several, file, user, ...given }) {
  const settings = parseSettings(
    JSON.stringify({
      monitor: { user: 'm', password: 'm' },
      users: { app: { password: 'app', ...user } },
      ...(several ? SEVERAL : { clusters: { main: cluster() } }),
      ...file,
    }),
  );
  const all = Object.entries(settings.clusters).map(([name, each]) => fakeCluster(name, each, given));
  const get = (name) => (name === given.removed ? undefined : all.find((each) => each.name === name));
  const context = new Context(settings, { get, all: () => all }, {});
  for (const { tracking, mark } of all) {
    const { relations, triggers } = tracking.catalog.shelves;
    for (const schema of ['shop', 'billing', 'funds', 'funds_0']) {
      for (const [name, relation] of Object.entries(RELATIONS)) relations.set({ schema, name }, relation);
      triggers.set({ schema, name: 't' }, { type: 'listed', all: [] });
    }
    if (given.written) tracking.ledger.note(mark, changesOf(given.written));
    if (given.journal) tracking.journal.note(mark, changesOf(given.journal));
    if (given.pending) {
      tracking.commits.begin({ client: 1, changes: changesOf(given.pending), redefines: 'no' });
      tracking.commits.all.get(1).since += given.stuck ? -60_000 : 60_000;
    }
  }
  // Its caches fill as statements are made, so they stay out of `dump`.
  return Object.assign(context, { [inspect.custom]: () => 'Context' });
}

const clusterWith = ({ context }, name) =>
  context.clusters.all().find(({ servers }) => servers.some((server) => server.name === name));
const serverOf = (session, name) => clusterWith(session, name)?.servers.find((server) => server.name === name);

/** `command` is how the statement comes: as text, or to be prepared, or as an execute without parameters. */
function statementOf({ state, context }, sql, command = 'QUERY') {
  if (command === 'QUERY') return new Statement(state, context.router, queryMessage(sql));
  const prepare = message(Buffer.of(Command.STMT_PREPARE), Buffer.from(sql));
  const sent = command === 'STMT_PREPARE' ? prepare : message(Buffer.of(Command[command]), Buffer.alloc(9));
  return new Statement(state, context.router, sent, new PreparedStatement(state, prepare));
}

function leaseOn(session, name, { pin, wrote, unsaved, cursor, saving, xa, inStep = true } = {}) {
  const [cluster, server] = [clusterWith(session, name), serverOf(session, name)];
  const lease = new Lease(session.leases, cluster, server, fakeConnection(inStep), name !== cluster.name);
  if (pin) lease.unsaved.pin().set(pin);
  if (wrote) lease.log = { empty: false, written: changesOf(wrote), at: () => changesOf(wrote) };
  if (unsaved) lease.unsaved.add(Unsaved[unsaved]);
  if (cursor) lease.cursors = new Map([[{}, {}]]);
  if (xa) lease.noteXa(xa);
  if (saving) lease.state = { type: 'saving', waiters: [] };
  return lease;
}

function begin(session, { access, on = [], snapshot, movable, savepoint, consistentSnapshot, lost }) {
  const { transaction, leases, state } = session;
  transaction.begin(new Terms(state, true, access, undefined, consistentSnapshot));
  for (const name of on) {
    const lease = leases.on(serverOf(session, name)) ?? leaseOn(session, name);
    const { anchor } = transaction.current;
    const across = anchor && !lease.replica ? { leases: [anchor, lease] } : undefined;
    lease.connection.inTransaction = true;
    transaction.apply({ type: 'join', lease, across });
  }
  if (on.length > 0 && !movable) transaction.apply({ type: 'bind' });
  if (snapshot) transaction.apply({ type: 'snapshot', on: snapshot, mark: 5 });
  if (lost) transaction.current.reader.onLost(new Error('lost'));
  if (savepoint) transaction.apply({ type: 'savepoint', savepoint: { name: savepoint } });
}

/**
 * A session of the user `app` in the schema `shop`. Unless `given` says otherwise there is one cluster, its mark is 5,
 * and every replica is fit and has reached that. Servers are given by name, also in `history`.
 */
export function situation(given) {
  const { schema = 'shop', variables = {}, userVariables = {}, leases = {}, history = {} } = given;
  const context = contextOf(given);
  const options = { user: context.settings.users.app, capabilities: 0, mariaCapabilities: 0, collation: 45 };
  const state = new SessionState(options, { cluster: 'main', defaults: DEFAULTS, schema });
  const session = new Session({ link: {} }, context, state);
  const saved = ([name, text]) => [name, `X'${Buffer.from(text).toString('hex')}'`];
  state.setVariables(Object.entries(variables));
  state.setUserVariables(new Map(Object.entries(userVariables).map(saved)));
  if (given.wrote) state.on('main').noteWrite(given.wrote);
  for (const name of given.readOn ?? []) state.on('main').noteSighting(serverOf(session, name), 1, false);
  if (given.next) state.set({ nextTransactionSql: given.next });
  if (given.explained) state.set({ explained: statementOf(session, `EXPLAIN ${given.explained}`).facts.queryHash });
  if (given.savedWarning) state.diagnostics.saveWarnings({ columns: [], rows: [] }, 1);
  for (const [name, holding] of Object.entries(leases)) leaseOn(session, name, holding);
  if (given.transaction) begin(session, given.transaction);
  const [found, avoid, inspected] = [history.found, history.avoid, history.inspected].map((name) =>
    serverOf(session, name),
  );
  const past = { ...history, found: found ?? history.found, avoid, inspected };
  const clusters = context.clusters.all();
  return {
    history: past,
    plan: (sql) => plan(statementOf(session, sql, given.command), session, past),
    /** All that planning must leave alone, as text. */
    dump: () => inspect([state, session.transaction.current, session.leases.all, clusters, past], { depth: 5 }),
  };
}

/** In a plan for a server, `held` is a connection that the statement must use, and `own` one that it may. */
export function summary(plan) {
  const words = (...all) => all.filter(Boolean).join(' ');
  switch (plan.type) {
    case 'server': {
      const connection = plan.pooled ? plan.lease && 'own' : 'held';
      const { server, role, reason, inspects, opensReader, standalone, pastSnapshot } = plan;
      // The role shows only where the server's name does not imply it.
      const oddRole = (role === 'primary') !== (server.name === plan.cluster.name) && `as ${role}`;
      return words(
        server.name,
        oddRole,
        reason,
        connection,
        inspects === 'route' && 'inspects',
        opensReader && 'opens reader',
        standalone && 'standalone',
        pastSnapshot,
      );
    }
    case 'wait':
      return words('wait for', plan.for, plan.for === 'replica' && `at ${plan.need}`);
    case 'first':
      return `${plan.step === 'commit' ? 'commit' : `leave ${plan.step.server.name}`}, then ${summary(plan.next)}`;
    case 'abort':
      return `roll back, and refuse ${plan.refusal.code}`;
    case 'catch_up':
      return 'catch up';
    case 'each':
      return words('each', ...plan.targets.map(({ cluster, schema }) => `${cluster}.${schema}`));
    case 'local':
      return `local ${plan.control.type}`;
    case 'gather':
      return `gather, then ${summary(plan.next)}`;
    case 'commit':
      return 'wait for a commit';
    case 'zones':
      return words('ask about', ...plan.zones);
    case 'save':
      return `save ${plan.lease.server.name}`;
    default:
      return `${plan.fatal ? 'disconnect' : 'refuse'} ${plan.refusal.code}`;
  }
}
