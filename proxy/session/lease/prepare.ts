/** The copy of a client's prepared statement on a server connection: finding it, making it, and executing it. */
import { setVariables } from '../../backend/align.js';
import type { Answer } from '../../backend/collector.js';
import type { Connection, Setup } from '../../backend/connection.js';
import { ServerStatement } from '../../backend/statement-cache.js';
import type { Message } from '../../wire/commands.js';
import { Command, Status } from '../../wire/constants.js';
import { Errno, SqlError } from '../../wire/errors.js';
import { sendsTypes, withId, withTypes } from '../../wire/execute.js';
import { errorPayload, parseError } from '../../wire/packets.js';
import { Expect } from '../../wire/reply.js';
import { aliasError, aliasesOf } from '../state/aliases.js';
import type { Statement } from '../state/statement.js';
import type { Lease } from './lease.js';
import type { Outcome } from './run.js';
import type { Holding } from './unsaved-state.js';

type Site = Pick<Holding, 'clusterState' | 'connection'>;

/** `sql` is the text for the server, where it is not the client's. */
function keyOf({ connection, clusterState }: Site, statement: Statement, sql?: Buffer, unused = false): string {
  const { prepared, message, longData } = statement;
  const typed = connection.dialect.keepsParameterTypes;
  const binding = typed ? (unused ? prepared?.unbound : prepared?.binding(message, longData)) : '';
  return prepared?.key(connection.schema, clusterState.defaults, binding, sql) ?? '';
}

/** For an execute, on a connection that is in its schema. */
export function findCopy(site: Site, statement: Statement, sql?: Buffer): ServerStatement | undefined {
  const { statements, dialect } = site.connection;
  const key = keyOf(site, statement, sql);
  const copy = statements.get(key);
  if (copy || !dialect.keepsParameterTypes) return copy;
  // The copy that a client's prepare has left is good for any types, until it first runs.
  const unused = statements.remove(keyOf(site, statement, sql, true));
  return unused && statements.add(key, unused.id);
}

/** It leaves the connection with the settings that the statement was first prepared under. */
export function prepareCopy(lease: Lease, statement: Statement, sql: Buffer | undefined): Promise<Answer> {
  const settings = statement.prepared?.parseSettings(lease.clusterState.defaults) ?? [];
  return lease.use(async (connection) => {
    await setVariables(connection, connection.variables.with(settings));
    const text = sql ?? statement.sql();
    const answer = await connection
      .command(Command.STMT_PREPARE, text, Expect.PREPARED)
      .catch(async (error: Error) => {
        if (!(error instanceof SqlError) || error.errno !== Errno.TOO_MANY_STATEMENTS) throw error;
        connection.statements.closeAll();
        await lease.server.pool.shedStatements();
        return connection.command(Command.STMT_PREPARE, text, Expect.PREPARED);
      })
      .catch((error: Error) => {
        if (!(error instanceof SqlError) || statement.route.type !== 'one') throw error;
        const aliases = aliasesOf(statement.route.target, lease.owner.state);
        throw aliases.length > 0 ? parseError(aliasError(errorPayload(error), aliases)) : error;
      });
    keepCopy(lease, statement, sql, answer);
    return answer;
  });
}

/**
 * Queues the prepare behind the commands that bring `setup` about, if those are the settings that it needs. Resolves with
 * a function that keeps the copy if they have succeeded, and closes it otherwise.
 */
export async function prepareBehind(
  lease: Lease,
  statement: Statement,
  { variables }: Setup,
): Promise<((succeeded: boolean) => void) | undefined> {
  const { connection } = lease;
  const settings = statement.prepared?.parseSettings(lease.clusterState.defaults) ?? [];
  if (variables === undefined || variables.with(settings) !== variables) return undefined;
  const answer = await connection.command(Command.STMT_PREPARE, statement.sql(), Expect.PREPARED);
  return (succeeded) => {
    if (succeeded) keepCopy(lease, statement, undefined, answer);
    else connection.statements.close(new ServerStatement('', idOf(answer)));
  };
}

const idOf = ({ prepared }: Answer): number => prepared?.readUInt32LE(1) ?? 0;

function keepCopy(site: Site, statement: Statement, sql: Buffer | undefined, answer: Answer): void {
  const { statements, dialect } = site.connection;
  statement.prepared?.describe(answer.columns.slice(0, answer.prepared?.readUInt16LE(7)), dialect.keepsParameterTypes);
  statements.add(keyOf(site, statement, sql, statement.prepares), idOf(answer));
}

/** The command for the server, with the copy's id. Long data is queued ahead of it. */
export function bind({ message, prepared, longData }: Statement, copy: ServerStatement, to: Connection): Message {
  if (longData) for (const piece of longData) to.queue(withId(piece, copy.id));
  withId(message, copy.id);
  if (prepared?.types === undefined || prepared.types === copy.types) return message;
  copy.noteTypes(prepared.types);
  const sent = sendsTypes(message, prepared.parameterCount);
  return sent ? message : withTypes(message, Buffer.from(prepared.types, 'latin1'));
}

/** After an execute or a fetch. */
export function noteExecution({ lease, run: { statement, standIns }, error }: Outcome, copy: ServerStatement): void {
  const { prepared, route } = statement;
  const { statements, status } = lease.connection;
  if (statement.fetches) {
    if (prepared && (error || status & Status.LAST_ROW_SENT)) lease.closeCursor(prepared);
  } else if (error) {
    // The server's copy may keep the error, or types or long data that it did not get to use.
    if (statements.remove(copy.key)) statements.close(copy);
  } else if (status & Status.CURSOR_EXISTS && prepared && statement.opensCursor)
    lease.openCursor(prepared, { copy, route });
  // Its text holds rows of this moment, and will not come again.
  else if (standIns?.length && statements.remove(copy.key)) statements.close(copy);
}
