/** A server's list of processes, with the proxy's clients in the place of its pooled connections. */
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { readPrivileges } from '../../backend/privileges.js';
import { encodeText } from '../../sql/charsets.js';
import {
  asBinaryRow,
  ascii,
  columnName,
  columnType,
  type Row,
  textRow,
  withExtendedMetadata,
} from '../../wire/results.js';
import type { Process, ProcessRequest, Reach } from '../client/peers.js';
import type { Execution } from '../execute/execution.js';
import { lacksMetadata } from '../lease/unsaved-state.js';
import { clusterFor } from '../plan/clusters.js';
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { onPrimaryAtOnce } from './on-primary.js';

/** Characters of a statement that a server shows: without FULL, and in its table. */
const SHORT_TEXT = 100;
export const LONG_TEXT = 65_535;

/** Whose clients the session may see. The connection is its own, to `cluster`. */
export async function sightOf({ state: { user } }: Session, connection: Connection, cluster: string): Promise<Reach> {
  const privileged = !user.admin && (await readPrivileges(connection)).sees;
  return {
    user: user.name,
    proof: user.server_account?.proof,
    admin: user.admin,
    cluster: privileged ? cluster : undefined,
  };
}

/** `sql` lists the server's threads. The rows are in the connection's character set for results. */
export async function listProcesses(
  session: Session,
  connection: Connection,
  site: ProcessRequest['site'],
  sql: string,
  textLength: number,
): Promise<Pick<Answer, 'columns' | 'rows'>> {
  const [reach, { columns, rows }] = await Promise.all([
    sightOf(session, connection, site.cluster),
    connection.query(sql),
  ]);
  const { clients, pooled } = await session.context.peers.processes({ ...reach, site, textSize: 4 * textLength });
  const threads = new Map(rows.map((row) => [Number(ascii(row[0])), row]));
  const charset = connection.variables.get('character_set_results') ?? 'utf8mb4';
  const names = columns.map((column) => columnName(column).toLowerCase());
  const numeric = columns.map((column) => columnType(column).numeric);

  const rowOf = (client: Process): Row => {
    const thread = threads.get(client.id === session.client.id ? connection.threadId : (client.thread ?? -1));
    const own = cellsOf(client, textLength);
    return names.map((name, i) => {
      if (thread && !IDENTITY.has(name)) return thread[i];
      const cell = own[name] ?? (numeric[i] ? '0' : undefined);
      return cell === undefined ? null : name === 'info_binary' ? Buffer.from(cell) : encodeText(cell, charset);
    });
  };
  const listed = clients.toSorted((a, b) => a.id - b.id).map(rowOf);
  for (const thread of [...pooled, connection.threadId]) threads.delete(thread);
  return { columns, rows: [...threads.values(), ...listed] };
}

/** The other columns, such as the state, are those of the client's thread on the server, where it has one. */
const IDENTITY = new Set('id user host db command time time_ms info info_binary'.split(' '));

function cellsOf(client: Process, textLength: number): Record<string, string | undefined> {
  const { id, user, host, schema, command, ms, sql, waiting } = client;
  const text = sql?.slice(0, textLength);
  return {
    id: `${id}`,
    user,
    host,
    db: schema,
    command,
    time: `${Math.floor(ms / 1000)}`,
    time_ms: ms.toFixed(3),
    state: command === 'Sleep' ? '' : waiting ? 'Waiting for a server connection' : 'executing',
    // A server keeps this column in three bytes a character.
    info: text?.replace(/[\u{10000}-\u{10ffff}]|\p{Surrogate}/gu, '?'),
    info_binary: text,
  };
}

export async function showProcessList(execution: Execution, full: boolean): Promise<void> {
  const { session, statement } = execution;
  const cluster = clusterFor(statement as Routed, session);
  const { columns, rows } = await onPrimaryAtOnce(execution, cluster, async (connection, server) => {
    const sql = `SHOW ${full ? 'FULL ' : ''}PROCESSLIST`;
    const list = await listProcesses(session, connection, { cluster, server }, sql, full ? LONG_TEXT : SHORT_TEXT);
    const extend = lacksMetadata({ owner: session, connection });
    return extend ? { ...list, columns: list.columns.map(withExtendedMetadata) } : list;
  });
  session.noteLocalReply(-1);
  const encoded = rows.map((row) => (statement.executes ? asBinaryRow(columns, row) : textRow(row)));
  session.client.link.sendResult(statement.sequence, columns, encoded, session.status);
}
