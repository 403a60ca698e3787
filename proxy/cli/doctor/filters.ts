/** The filters that keep some of the primary's writes from replicas. */
import { type Loss, lossesOn, pathTo } from '../../cluster/paths.js';
import { groupBy } from '../../telemetry/report.js';
import type { Patient } from './examine.js';
import type { Finding } from './finding.js';

const BY_SCHEMA = /^\w+_db =/;
const KEEPS_LISTED = /^\w+_do_/;

function findingOf({ server, filter: { setting } }: Loss, replicas: string[], format: string | undefined): Finding {
  const names = replicas.join(', ');
  const place = { check: 'replication', server } as const;
  const removal = `remove the filter from its my.cnf, restart it, and copy what is missing to ${names}`;
  if (BY_SCHEMA.test(setting) && format !== undefined && format !== 'ROW') {
    const message = `the primary's binlog_format is ${format}, so ${setting} goes by a statement's default schema: it can drop writes to any table, and reads on ${names} then miss them`;
    const cure = `on the primary: SET GLOBAL binlog_format = 'ROW'; and binlog_format = ROW in my.cnf. Or ${removal}`;
    return { ...place, severity: 'error', message, cure };
  }
  const tables = KEEPS_LISTED.test(setting) ? 'all other tables' : 'those tables';
  const message = `it has ${setting}, so reads of ${tables} stay on the primary or on a replica that has them, and no read-only transaction runs on ${names}`;
  return { ...place, severity: 'warning', message, cure: `if that is not intended, ${removal}` };
}

export function* checkFilters({ members, primary }: Patient): Generator<Finding> {
  if (!primary || primary.monitor instanceof Error) return;
  const losses = members.flatMap((member) =>
    lossesOn(pathTo(member, primary, members) ?? []).map((loss) => ({ loss, replica: member.name })),
  );
  for (const same of groupBy(losses, ({ loss }) => `${loss.server} ${loss.filter.setting}`)) {
    const replicas = same.map(({ replica }) => replica);
    yield findingOf(same[0].loss, replicas, primary.monitor.variables.binlog_format);
  }
}
