/** Which tables' writes hold back the reads of all tables. It asks the primary what the proxy would, as each user. */
import type { Control } from '../../backend/control.js';
import { dialectOf } from '../../backend/dialect.js';
import { Catalog } from '../../catalog/catalog.js';
import { describeRelation, describeTriggers, type Informant, tableRights } from '../../catalog/describe.js';
import type { Name } from '../../catalog/entries.js';
import { Inquiry } from '../../catalog/inquiry.js';
import { describeObstacle, type Obstacle } from '../../catalog/obstacles.js';
import { isSystemSchema } from '../../sql/findings.js';
import { anyWrite } from '../../sql/writes.js';
import { groupBy } from '../../telemetry/report.js';
import type { WideWrite } from '../../telemetry/snapshot.js';
import { type Patient, withControl } from './examine.js';
import { type Finding, someOf } from './finding.js';

/** Listing the tables of thousands of schemas takes a while. */
export const LIST_TIME = 60_000;
const MOST_TABLES = 100_000;
const MOST_FOLLOWED = 200;
const WRITING = ['INSERT', 'UPDATE', 'DELETE'];
const ODD = "engine NOT IN ('InnoDB', 'MyISAM', 'Aria', 'MEMORY')";

async function findObstacles(control: Control, account: string): Promise<Obstacle[]> {
  const ask = async (sql: string): Promise<string[][]> =>
    (await control.query(sql, LIST_TIME)).map((row) => Object.values(row).map((cell) => cell ?? ''));
  const server: Informant = { dialect: dialectOf(control.identity.version), inSchema: false, ask };
  await control.query("SET sql_mode = '', autocommit = 1");
  const holds = await tableRights(server);
  const list = async (columns: string, source: string): Promise<Name[]> =>
    (await ask(`SELECT DISTINCT ${columns} FROM information_schema.${source} LIMIT ${MOST_TABLES}`))
      .map(([schema, name]) => ({ schema, name }))
      .filter((table) => !isSystemSchema(table.schema) && holds(WRITING, table));

  const tables = await list('table_schema, table_name', "tables WHERE table_type <> 'VIEW'");
  const obstacles = tables
    .filter((table) => !holds(server.dialect.triggerPrivileges, table))
    .map((table): Obstacle => ({ written: table, at: table, cause: { type: 'triggers_hidden', account } }));
  const suspects = [
    ...(await list('event_object_schema, event_object_table', 'triggers')),
    ...(await list('table_schema, table_name', `tables WHERE ${ODD}`)),
  ];
  const inquiry = new Inquiry(new Catalog(), account, {
    current: true,
    relation: (name) => describeRelation(server, name),
    triggers: (name) => describeTriggers(server, name),
  });
  for (const table of suspects.slice(0, MOST_FOLLOWED)) {
    const subject = { tables: [], writes: [anyWrite(table)], tracked: true, schemaOf: () => table.schema };
    const { obstacle } = await inquiry.footprintOf(subject);
    if (obstacle) obstacles.push(obstacle);
  }
  return obstacles;
}

function findingOf(server: string, user: string, same: readonly WideWrite[]): Finding {
  const [{ why, cure }] = same;
  const tables = [...new Set(same.map(({ table }) => table))];
  const message = `each write of ${user} to ${someOf(tables)} holds back the reads of all tables: ${why}`;
  return { severity: 'note', check: 'tracking', server, message, cure };
}

export async function checkTracking({ settings, cluster, servers, primary }: Patient): Promise<Finding[]> {
  if (!primary || cluster.write_tracking !== 'rows' || servers.length === 1) return [];
  const findings: Finding[] = [];
  for (const [name, visit] of primary.users) {
    const user = settings.users[name];
    if (visit instanceof Error || user.read_only) continue;
    const look = (control: Control): Promise<Obstacle[]> => findObstacles(control, visit.account);
    try {
      const obstacles = await withControl(primary.settings, visit.login, look);
      for (const same of groupBy(obstacles.map(describeObstacle), ({ why, cure }) =>
        cure.startsWith('GRANT') ? cure : why,
      ))
        findings.push(findingOf(primary.name, name, same));
    } catch (error) {
      const message = `the tables of ${name} could not be listed: ${(error as Error).message}`;
      const cure = 'the status page lists the tables whose writes hold back all reads, once they are written';
      findings.push({ severity: 'note', check: 'tracking', server: primary.name, message, cure });
    }
  }
  return findings;
}
