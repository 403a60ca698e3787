/** Server settings by which an application could tell a replica from the primary. */
import mysql from 'mysql2';
import type { Finding } from './finding.js';

type Variables = Record<string, string | undefined>;

/** An error where the same read gives another answer. */
export const COMPARED_VARIABLES: Record<string, Finding['severity']> = {
  sql_mode: 'error',
  time_zone: 'error',
  lower_case_table_names: 'error',
  div_precision_increment: 'error',
  group_concat_max_len: 'error',
  lc_time_names: 'error',
  default_week_format: 'error',
  block_encryption_mode: 'error',
  version: 'warning',
  character_set_server: 'warning',
  collation_server: 'warning',
  transaction_isolation: 'warning',
  tx_isolation: 'warning',
  init_connect: 'warning',
  max_allowed_packet: 'warning',
};

function valueOf(variables: Variables, name: string): string | undefined {
  const value = variables[name];
  if (name === 'version') return value?.replace(/-log$/, '');
  if (name === 'tx_isolation' && variables.transaction_isolation !== undefined) return undefined;
  return name === 'time_zone' && value === 'SYSTEM' ? `SYSTEM (${variables.system_time_zone})` : value;
}

function cureFor(name: string, wanted: string, own: Variables): string {
  if (name === 'version') return `run version ${wanted} on every server of the cluster`;
  if (name === 'lower_case_table_names') return `set the server up again with ${name} = ${wanted} in my.cnf`;
  if (name === 'time_zone' && wanted.startsWith('SYSTEM') && own.time_zone === 'SYSTEM') {
    return "give both hosts one time zone, or on both: SET GLOBAL time_zone = '+00:00';";
  }
  const value = /^\d+$/.test(wanted) ? wanted : mysql.escape(wanted.replace(/^SYSTEM .*/, 'SYSTEM'));
  return `SET GLOBAL ${name} = ${value}; and the same in my.cnf`;
}

export function* compareVariables(server: string, own: Variables, primary: Variables): Generator<Finding> {
  for (const [name, severity] of Object.entries(COMPARED_VARIABLES)) {
    const [value, wanted] = [valueOf(own, name), valueOf(primary, name)];
    if (value === undefined || wanted === undefined || value === wanted) continue;
    const message = `${name} is '${value}' here and '${wanted}' on the primary`;
    yield { severity, check: 'settings', server, message, cure: cureFor(name, wanted, own) };
  }
}
