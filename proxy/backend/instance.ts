/** Which server a connection has reached. An address does not say: a name can move, and a balancer has several. */

/** Two servers can share a `server_id`, as Galera's nodes may, or a `server_uuid`, as clones do, or a host name. */
export function instanceSql(version: string): string {
  const uuid = /mariadb/i.test(version) ? '' : ', @@global.server_uuid';
  return `SELECT CAST(CONCAT_WS('/', @@global.hostname, @@global.port, @@global.server_id${uuid}) AS BINARY) AS v LIMIT 1`;
}

/** Its own host name and port, from what `instanceSql` gave. */
export const hostOf = (instance: string): string => instance.split('/', 2).join(':');

export interface Identified {
  /** As `instanceSql` gives it. Absent until some login has succeeded. */
  readonly instance?: string | undefined;
}

export const isSameServer = (one: Identified, other: Identified | undefined): boolean =>
  one === other || (one.instance !== undefined && one.instance === other?.instance);
