/** What Galera cannot do, or does only with further settings. */
import mysql from 'mysql2';
import type { Control, Shown } from '../../backend/control.js';
import { isGalera } from '../../cluster/paths.js';
import { linkOf } from '../../cluster/topology.js';
import { isSystemSchema } from '../../sql/findings.js';
import { usersOf } from './access.js';
import { monitored, type Patient, withControl } from './examine.js';
import { type Finding, someOf } from './finding.js';
import { LIST_TIME } from './tracking.js';

function* checkAtomic({ settings, members }: Patient): Generator<Finding> {
  if (settings.transactions.across_clusters !== 'atomic' || !members.some(isGalera)) return;
  yield {
    severity: 'warning',
    check: 'replication',
    message: "Galera has no XA, so with across_clusters: atomic this cluster can only be a transaction's first",
    cure: 'have each transaction across clusters use this one first, and no second Galera cluster',
  };
}

function journalUsers({ settings, cluster }: Patient): string[] {
  const splits = usersOf(cluster, settings).some((user) => user.transaction_reads === 'replicas');
  return [
    settings.cache ? 'the cache' : [],
    splits ? 'transaction_reads' : [],
    cluster.follow_binlog ? 'follow_binlog' : [],
  ].flat();
}

/** Any node can become the writer. */
function* checkLogs(patient: Patient): Generator<Finding> {
  const { members } = patient;
  const wanting = journalUsers(patient);
  for (const [node, { variables }] of monitored(members.filter(isGalera))) {
    const off = ['log_bin', 'log_slave_updates'].filter((name) => variables[name] !== 'ON').join(' and ');
    if (!off) continue;
    const finding = { check: 'binlog', server: node.name, cure: `set ${off} in my.cnf and restart` } as const;
    const replicas = members.filter((member) => linkOf(member, members)?.source === node).map(({ name }) => name);
    if (replicas.length > 0) {
      const message = `without ${off}, what is written on the other nodes never reaches ${replicas.join(', ')}`;
      yield { ...finding, severity: 'error', message };
    } else if (wanting.length > 0) {
      const message = `on Galera, log_bin and log_slave_updates are needed for ${wanting.join(', ')}: without ${off}, the proxy cannot tell what is written past it`;
      yield { ...finding, severity: 'warning', message };
    }
  }
}

function replicatedEngines({ wsrep_mode = '', wsrep_replicate_myisam }: Shown): string[] {
  const myisam = wsrep_mode.includes('REPLICATE_MYISAM') || wsrep_replicate_myisam === 'ON';
  return ['InnoDB', myisam ? 'MyISAM' : [], wsrep_mode.includes('REPLICATE_ARIA') ? 'Aria' : []].flat();
}

async function listLocalTables(control: Control): Promise<string[][]> {
  const engines = replicatedEngines(await control.variables(['wsrep_mode', 'wsrep_replicate_myisam']));
  const rows = await control.query(
    `SELECT table_schema, table_name FROM information_schema.tables WHERE engine NOT IN (${mysql.escape(engines)})`,
    LIST_TIME,
  );
  return rows.map((row) => Object.values(row).map((cell) => cell ?? '')).filter(([schema]) => !isSystemSchema(schema));
}

async function checkEngines({ primary }: Patient): Promise<Finding[]> {
  if (!primary || !isGalera(primary) || primary.monitor instanceof Error) return [];
  const tables = new Map<string, string[]>();
  for (const visit of [primary.monitor.visit, ...primary.users.values()]) {
    if (visit instanceof Error) continue;
    // The check of tracking reports a list that cannot be had.
    const found = await withControl(primary.settings, visit.login, listLocalTables).catch(() => []);
    for (const table of found) tables.set(table.join('.'), table);
  }
  const names = [...tables.keys()].sort();
  if (names.length === 0) return [];
  const first = tables.get(names[0])?.map((part) => mysql.escapeId(part, true));
  const message = `Galera replicates only InnoDB, so the rows of ${someOf(names)} stay on the node that wrote them: their reads stay on the writer, and a new writer lacks them`;
  const cure = `dump the rows of each from the node that has them, convert it, and load them again: ALTER TABLE ${first?.join('.')} ENGINE = InnoDB;`;
  return [{ severity: 'warning', check: 'replication', server: primary.name, message, cure }];
}

export async function checkGalera(patient: Patient): Promise<Finding[]> {
  return [...checkAtomic(patient), ...checkLogs(patient), ...(await checkEngines(patient))];
}
