/** What a server's `init_connect` leaves in a session. Neither a reset nor `SET … = DEFAULT` brings it back. */
import { ascii } from '../wire/results.js';
import type { Answer } from './collector.js';
import type { Connection } from './connection.js';

/** These differ from the global value for other reasons: the handshake, the account, or the proxy's own statements. */
const NOT_FROM_INIT =
  /^(character_set_(connection|database)|collation_database|gtid_\w+|max_user_connections|session_track_\w+)$/;

const byName = ({ rows }: Answer): Map<string, string> =>
  new Map(rows.map(([name, value]) => [ascii(name), ascii(value)]));

/** The system variables whose value in the session is not the global one. `bigSelects` is its `sql_big_selects`. */
export async function changedAtLogin(connection: Connection, bigSelects: 'ON' | 'OFF'): Promise<string[]> {
  // A low max_join_size would refuse the lists.
  const [, session, global] = await Promise.all([
    connection.query('SET sql_big_selects = ON'),
    connection.query('SHOW SESSION VARIABLES').then(byName),
    connection.query('SHOW GLOBAL VARIABLES').then(byName),
    connection.query(`SET sql_big_selects = ${bigSelects}`),
  ]);
  session.set('sql_big_selects', bigSelects);
  const changed = [...session.keys()].filter(
    (name) => global.has(name) && global.get(name) !== session.get(name) && !NOT_FROM_INIT.test(name),
  );
  // A low limit cuts the lists short.
  return session.has('wait_timeout') ? changed : [...changed, 'sql_select_limit'];
}

/** False if it may do more than give constants to system variables, such as set a user variable or call a routine. */
export function onlySetsSettings(sql: string): boolean {
  return !/[@(]/.test(sql.replaceAll('@@', '')) && sql.split(';').every((part) => /^\s*(set\b|$)/i.test(part));
}
