/** An execute on its way to the server's copy of the statement, and what it leaves. */
import type { Connection } from '../../backend/connection.js';
import type { Message } from '../../wire/commands.js';
import { Status } from '../../wire/constants.js';
import { sendsTypes, STATEMENT_ID_AT, withTypes } from '../../wire/execute.js';
import type { Job } from '../statement/job.js';
import { keyOf } from './prepare.js';
import type { Relay } from '../statement/relay.js';

/** The command for the server. Long data is queued ahead of it. */
export function bind({ message, prepared, serverStatement, longData }: Job, connection: Connection): Message {
  if (prepared === undefined || serverStatement === undefined) throw new Error('an execute has no statement');
  for (const piece of longData ?? []) {
    piece.writeUInt32LE(serverStatement.id, STATEMENT_ID_AT);
    connection.queue(piece);
  }
  message.writeUInt32LE(serverStatement.id, STATEMENT_ID_AT);
  const { types } = prepared;
  if (types === undefined || types === serverStatement.types) return message;
  serverStatement.types = types;
  return sendsTypes(message, prepared.parameterCount) ? message : withTypes(message, Buffer.from(types, 'latin1'));
}

export function noteExecution(job: Job, { connection, error }: Relay): void {
  const { prepared, serverStatement, lease } = job;
  const { statements, status } = connection;
  if (!job.executes) {
    if (error !== undefined || status & Status.LAST_ROW_SENT) prepared?.closeCursor();
  } else if (error !== undefined) {
    // The server's copy may keep the error, or types or long data that it did not get to use.
    const statement = statements.remove(keyOf(job, connection));
    if (statement) statements.close(statement);
  } else if (status & Status.CURSOR_EXISTS && job.opensCursor && prepared && serverStatement && lease) {
    statements.remove(keyOf(job, connection));
    prepared.cursor = { lease, statement: serverStatement, route: job.route };
    lease.cursors++;
  }
}
