/** The global privileges that decide who sees and ends whose connections. */
import { ascii } from '../wire/results.js';
import type { Connection } from './connection.js';

const GLOBAL_GRANT = /^GRANT ([A-Z_, ]+) ON \*\.\* TO /;

export interface Privileges {
  readonly sees: boolean;
  readonly kills: boolean;
  /** MySQL 8's SYSTEM_USER: its sessions can be killed only by accounts that have it too. */
  readonly system: boolean;
}

/** Those of the connection's account and active roles. */
export async function readPrivileges(connection: Connection): Promise<Privileges> {
  const { rows } = await connection.query('SHOW GRANTS');
  const granted = rows.flatMap(([grant]) => GLOBAL_GRANT.exec(ascii(grant))?.[1].split(/, ?/) ?? []);
  const has = (...names: string[]): boolean => names.some((name) => granted.includes(name));
  return {
    sees: has('ALL PRIVILEGES', 'PROCESS'),
    kills: has('ALL PRIVILEGES', ...connection.dialect.killPrivileges),
    system: has('SYSTEM_USER'),
  };
}
