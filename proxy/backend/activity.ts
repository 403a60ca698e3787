/** What a server's counters show of statements that any session has run. Reading them needs no privilege. */
import { SqlError } from '../wire/errors.js';
import type { Control } from './control.js';

export interface Activity {
  readonly kills: number;
  /** CREATE, ALTER and DROP DATABASE. */
  readonly schemaChanges: number;
}

const COUNTERS = "'Com_kill', 'Com_create_db', 'Com_alter_db', 'Com_drop_db'";

/** Absent if the server will not tell. */
export async function readActivity(control: Control): Promise<Activity | undefined> {
  try {
    const rows = await control.query(`SHOW GLOBAL STATUS WHERE Variable_name IN (${COUNTERS})`);
    const total = (suffix: string): number =>
      rows.reduce((sum, row) => sum + (row.Variable_name?.endsWith(suffix) ? Number(row.Value) : 0), 0);
    return { kills: total('_kill'), schemaChanges: total('_db') };
  } catch (error) {
    if (error instanceof SqlError && !control.closed) return undefined;
    throw error;
  }
}
