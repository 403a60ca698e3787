/** Whether each account gets in, and may do what the proxy needs of it. */
import mysql from 'mysql2';
import type { ClusterSettings, Settings, UserSettings } from '../../../config/settings.js';
import { loginsOf } from '../../../config/users.js';
import { globalGrant, quoteAccount } from '../../backend/grants.js';
import { replicationOf } from '../../backend/replication.js';
import { isKeyRefusal } from '../../backend/secure-login.js';
import { membershipOf } from '../../cluster/groups.js';
import { linkOf } from '../../cluster/topology.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { certificateCure, keyCure } from './cures.js';
import { type Examined, monitored, type Patient, turnsAllAway, type Visit } from './examine.js';
import type { Finding } from './finding.js';
import { checkKeys } from './keys.js';
import { splitRefusal } from './login.js';
import { waitingByLogOf } from './waits.js';

/** Whether the file says that the user works on this cluster, and not only that it could be sent there. */
function belongs(user: UserSettings, cluster: string, settings: Settings): boolean {
  return (user.cluster ?? settings.default_cluster) === cluster || Object.hasOwn(user.logins, cluster);
}

function shardSchemas({ name }: ClusterSettings, settings: Settings): string[] {
  return Object.values(settings.shards).flatMap(({ shards }) =>
    shards.flatMap((shard) => (shard.cluster === name ? shard.schema : [])),
  );
}

/** With a cluster and a user per tenant, trying every pair would be a storm of failed logins. */
export function usersOf(cluster: ClusterSettings, settings: Settings): UserSettings[] {
  const users = Object.values(settings.users);
  const own = users.filter((user) => belongs(user, cluster.name, settings));
  const shared =
    cluster.schemas.length > 0 ||
    shardSchemas(cluster, settings).length > 0 ||
    settings.rules.some((rule) => rule.cluster === cluster.name);
  return users.filter((user) => own.includes(user) || ((shared || own.length === 0) && user.cluster === undefined));
}

function failure(
  error: NodeJS.ErrnoException,
  who: string,
  account: string,
  key: string,
  cluster: string,
): Pick<Finding, 'check' | 'message' | 'cure'> {
  if (error instanceof Refusal) {
    const { cause, cure } = splitRefusal(error);
    // A wrong password is answered with the same request as one that is not cached.
    const known = isKeyRefusal(error)
      ? `check ${key}; if it is right, ${keyCure(cluster)}`
      : certificateCure(error, cluster);
    return {
      check: error.code === 'server_tls' ? 'tls' : 'login',
      message: cause,
      cure: known ?? (cure || `check ${key}`),
    };
  }
  if (!(error instanceof SqlError)) {
    const cure = 'start the server, open the way to it (bind-address, firewall), or correct its address in the file';
    return { check: 'connection', message: `cannot connect: ${error.message || error.code}`, cure };
  }
  if (error.errno === Errno.OFFLINE_MODE) {
    const cure =
      'if it was expelled from a group, first: STOP GROUP_REPLICATION; START GROUP_REPLICATION; ' +
      'once it is fit: SET GLOBAL offline_mode = OFF;';
    return { check: 'connection', message: 'it gets no traffic: it is in offline_mode', cure };
  }
  if (turnsAllAway(error)) {
    const message = `it gets no traffic: it refuses queries, as a Galera node without quorum does (${error.message})`;
    return { check: 'connection', message, cure: 'restore its link to the other nodes, or wait until it has joined' };
  }
  const create = `CREATE USER ${mysql.escape(account)}@'%' IDENTIFIED BY '<its password>';`;
  const cure =
    error.errno === Errno.TOO_MANY_CONNECTIONS
      ? 'raise max_connections on the server, or close connections to it'
      : `correct ${key} in the file; set tls if the account requires it; or, if it does not exist: ${create}`;
  return { check: 'login', message: `${who} cannot log in: ${error.message}`, cure };
}

function* checkMonitor(patient: Patient): Generator<Finding> {
  const { settings, cluster, servers, members, primary } = patient;
  for (const examined of servers) {
    const { name: server, monitor, view, settings: own } = examined;
    if (monitor instanceof Error) {
      const severity = own.drain ? 'warning' : 'error';
      yield {
        severity,
        server,
        ...failure(monitor, 'the monitor', cluster.monitor.user, 'monitor.password', cluster.name),
      };
    } else if (view.type === 'up') {
      const { privileges, recoveryPrivilege } = replicationOf(view.identity);
      const grant = (what: string): string => globalGrant(what, monitor.visit.account);
      const waiting = monitor.seesLog ? [] : waitingByLogOf(examined, patient).map(({ name }) => name);
      const isSource = members.some((member) => linkOf(member, members)?.source === examined);
      const passesOn = isSource || (examined === primary && members.length > 1 && monitor.variables.log_bin === 'ON');
      if (
        (view.probe.channels === 'denied' && !own.trust && !membershipOf(examined, members)) ||
        !monitor.seesPosition
      ) {
        const message = 'the monitor may not see the state of replication, so reads stay on the primary';
        yield { severity: 'error', check: 'grants', server, message, cure: grant(privileges) };
      } else if (waiting.length > 0) {
        const message = `the monitor may not see where the binary log ends, so the proxy cannot wait for ${waiting.join(', ')}, and reads stay on the primary`;
        yield { severity: 'error', check: 'grants', server, message, cure: grant(privileges) };
      } else if (cluster.keeps_journal && !monitor.seesProgress) {
        const message =
          'the monitor may not see where the binary log ends, so all tables count as written at each check';
        yield { severity: 'warning', check: 'grants', server, message, cure: grant(privileges) };
      } else if (passesOn && !monitor.seesLog) {
        const message =
          'the monitor may not see whether the binary log leaves schemas out, so reads of those would be stale';
        yield { severity: 'warning', check: 'grants', server, message, cure: grant(privileges) };
      }
      if (settings.transactions.across_clusters === 'atomic' && !monitor.seesBranches && recoveryPrivilege) {
        const message = 'the monitor may not list XA branches, so it cannot recover commits';
        yield { severity: 'error', check: 'grants', server, message, cure: grant(recoveryPrivilege) };
      }
    }
  }
}

function* checkUser(user: UserSettings, { settings, cluster, servers, primary }: Patient): Generator<Finding> {
  const tried = servers.filter((server) => server.users.has(user.name));
  const nowhere = tried.every((server) => server.users.get(user.name) instanceof Error);
  const foreign = nowhere && !belongs(user, cluster.name, settings);
  const key = `users.${user.name}${foreign || Object.hasOwn(user.logins, cluster.name) ? `.logins.${cluster.name}` : '.password'}`;
  const reference = primary?.users.get(user.name);
  for (const { name: server, users, settings: own } of tried) {
    const visit = users.get(user.name) as Visit | Error;
    if (visit instanceof Error) {
      const found = failure(visit, `user ${user.name}`, loginsOf(user, cluster.name)[0].user, key, cluster.name);
      yield { severity: foreign ? 'warning' : 'error', server, ...found };
      continue;
    }
    const most = Math.min(own.pool.max, own.user_limits?.[user.name] ?? Infinity);
    if (visit.maxConnections > 0 && visit.maxConnections < most) {
      const key = most < own.pool.max ? 'its max_server_connections' : 'pool.max';
      const message = `the server allows ${user.name} ${visit.maxConnections} connections, and ${key} is ${most}`;
      // Each worker needs one more to cancel a statement.
      const cure = `ALTER USER ${quoteAccount(visit.account)} WITH MAX_USER_CONNECTIONS ${most + settings.workers};`;
      yield { severity: 'warning', check: 'pool', server, message, cure };
    }
    const lacking =
      reference instanceof Error ? [] : (reference?.grants.filter((grant) => !visit.grants.includes(grant)) ?? []);
    if (lacking.length > 0) {
      const message = `${user.name} has other grants here than on the primary, so a read may be refused`;
      yield {
        severity: 'warning',
        check: 'grants',
        server,
        message,
        cure: `SET sql_log_bin = 0; ${lacking.join('; ')};`,
      };
    }
  }
}

function visitsOf({ users }: Examined): [string, Visit][] {
  return [...users].flatMap(([name, visit]) => (visit instanceof Error ? [] : [[name, visit]]));
}

function* checkPrimaryGrants({ settings, primary }: Patient): Generator<Finding> {
  for (const [examined, monitor] of monitored(primary ? [primary] : [])) {
    const server = examined.name;
    const visits = visitsOf(examined);
    const writers = visits.filter(([name]) => !settings.users[name].read_only);
    const lacking = [['the monitor', monitor.visit] as const, ...writers].filter(
      ([, visit]) => !visit.reachesDecisions,
    );
    if (settings.transactions.across_clusters === 'atomic' && lacking.length > 0) {
      const message = `atomic commits need the decision table, which is missing or closed to ${lacking.map(([name]) => name).join(', ')}`;
      yield {
        severity: 'error',
        check: 'grants',
        server,
        message,
        cure: 'run the output of "shunt setup" on this server',
      };
    }
    for (const [name, { seesVariables, account }] of monitor.mariadb ? [] : visits) {
      const enabled = monitor.variables.performance_schema === 'ON';
      if (seesVariables && enabled) continue;
      const grants = ['user_variables_by_thread', 'threads'].map(
        (table) => `GRANT SELECT ON performance_schema.${table} TO ${quoteAccount(account)};`,
      );
      const cure = [enabled ? [] : 'set performance_schema = ON in my.cnf and restart;', seesVariables ? [] : grants]
        .flat()
        .join(' ');
      const message = `${name} is pinned to a connection whenever a routine changes its user variables, which the proxy cannot list, and costs a reset with each write that may fire a trigger`;
      yield { severity: 'note', check: 'grants', server, message, cure };
    }
  }
}

function* checkSchemas({ settings, cluster, servers }: Patient): Generator<Finding> {
  const expected = [...cluster.schemas.filter((schema) => !schema.includes('*')), ...shardSchemas(cluster, settings)];
  for (const server of servers) {
    const visits = visitsOf(server);
    const seen = new Set(visits.flatMap(([, visit]) => visit.schemas));
    for (const schema of visits.length > 0 ? expected.filter((each) => !seen.has(each)) : []) {
      const name = mysql.escapeId(schema, true);
      const cure = `on the primary: CREATE DATABASE IF NOT EXISTS ${name}; GRANT ALL ON ${name}.* TO ${quoteAccount(visits[0][1].account)};`;
      const message = `schema ${schema} belongs here, but does not exist or is closed to every user`;
      yield { severity: 'warning', check: 'schemas', server: server.name, message, cure };
    }
  }
}

export function* checkAccess(patient: Patient): Generator<Finding> {
  yield* checkMonitor(patient);
  for (const user of usersOf(patient.cluster, patient.settings)) yield* checkUser(user, patient);
  yield* checkKeys(patient);
  yield* checkPrimaryGrants(patient);
  yield* checkSchemas(patient);
}
