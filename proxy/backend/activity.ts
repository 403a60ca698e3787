/** What a server's counters show of statements that any session has run. Reading them needs no privilege. */
import { SqlError } from '../wire/errors.js';
import type { Control } from './control.js';

export interface Activity {
  readonly kills: number;
  /** CREATE, ALTER and DROP DATABASE. */
  readonly schemaChanges: number;
  /** Those, DDL on tables, views and triggers, and all that changes who may see them. */
  readonly redefinitions: number;
  readonly grants: number;
  /** What may change who can log in. MariaDB and MySQL 5.7 do not count SET PASSWORD. */
  readonly accountChanges: number;
}

const SCHEMAS = ['create_db', 'alter_db', 'drop_db'];
const GRANTS = ['grant', 'grant_role', 'grant_roles'];
const ACCOUNTS = ['create_user', 'alter_user', 'rename_user', 'drop_user', 'set_password'];
// prettier-ignore
const DEFINITIONS = [
  ...SCHEMAS, ...GRANTS, ...ACCOUNTS, 'revoke', 'revoke_all', 'revoke_role', 'revoke_roles', 'drop_role',
  'create_table', 'alter_table', 'rename_table', 'drop_table', 'create_index', 'drop_index', 'create_view', 'drop_view',
  'create_trigger', 'drop_trigger', 'create_sequence', 'drop_sequence',
];
const COUNTERS = ['kill', 'flush', ...DEFINITIONS].map((name) => `'Com_${name}'`).join(', ');

/** Absent if the server will not tell. */
export async function readActivity(control: Control): Promise<Activity | undefined> {
  try {
    const rows = await control.query(`SHOW GLOBAL STATUS WHERE Variable_name IN (${COUNTERS})`);
    const counts = new Map(rows.map((row) => [row.Variable_name, Number(row.Value)]));
    const total = (names: string[]): number => names.reduce((sum, name) => sum + (counts.get(`Com_${name}`) ?? 0), 0);
    return {
      kills: total(['kill']),
      schemaChanges: total(SCHEMAS),
      redefinitions: total(DEFINITIONS),
      grants: total(GRANTS),
      accountChanges: total([...ACCOUNTS, 'grant', 'flush']),
    };
  } catch (error) {
    if (error instanceof SqlError && !control.closed) return undefined;
    throw error;
  }
}
