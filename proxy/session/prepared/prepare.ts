/** Preparing a client's statement on a server connection. */
import { setVariables } from '../../backend/align.js';
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import { Command } from '../../wire/constants.js';
import { Errno, SqlError } from '../../wire/errors.js';
import { Expect } from '../../wire/reply.js';
import type { Job } from '../statement/job.js';
import type { Lease } from '../state/lease.js';
import { applyEdits } from '../state/rewrite.js';
import { typedParameters } from './forms.js';

/** The text for the server, where it is not the client's. */
function changedSql(job: Job): Buffer | undefined {
  const { renames } = job.route.target;
  return job.rewrite?.sql ?? (renames.length > 0 ? applyEdits(job.sql(), renames) : undefined);
}

const bindingOf = (job: Job, { dialect }: Connection): string | undefined =>
  dialect.keepsParameterTypes ? job.prepared?.binding(job) : undefined;

function keyWith(job: Job, connection: Connection, binding: string | undefined): string {
  const { base } = job.lease?.seat ?? job.client.seat(job.route.target.cluster);
  return job.prepared?.key(connection.schema, base, job.client.variables, binding, changedSql(job)) ?? '';
}

export const keyOf = (job: Job, connection: Connection): string => keyWith(job, connection, bindingOf(job, connection));

/** Looks for the job's statement on a connection that is in its schema, and notes it in the job. */
export function findStatement(job: Job, connection: Connection): ServerStatement | undefined {
  return (job.serverStatement = connection.statements.get(keyOf(job, connection)) ?? takeUnused(job, connection));
}

/** The copy that a client's prepare has left is good for any types, until it first runs. */
function takeUnused(job: Job, connection: Connection): ServerStatement | undefined {
  if (!connection.dialect.keepsParameterTypes) return undefined;
  const unused = connection.statements.remove(keyWith(job, connection, job.prepared?.unbound));
  return unused && connection.statements.add(keyOf(job, connection), unused.id);
}

/** It leaves the connection with the settings that the statement was first prepared under. */
export async function prepareOn(job: Job, lease: Lease): Promise<Answer> {
  const { connection, seat, server } = lease;
  await lease.save(0);
  const settings = job.prepared?.parseSettings(seat.base) ?? [];
  await setVariables(connection, connection.variables.with(settings));
  const prepare = (): Promise<Answer> =>
    connection.command(Command.STMT_PREPARE, changedSql(job) ?? job.sql(), Expect.PREPARED);
  const answer = await prepare().catch(async (error: Error) => {
    if (!(error instanceof SqlError) || error.errno !== Errno.TOO_MANY_STATEMENTS) throw error;
    connection.statements.closeAll();
    await server.pool.shedStatements();
    return prepare();
  });
  if (job.prepared && connection.dialect.keepsParameterTypes)
    job.prepared.typed = typedParameters(answer.columns.slice(0, answer.prepared?.readUInt16LE(7)));
  job.serverStatement = connection.statements.add(keyOf(job, connection), answer.prepared?.readUInt32LE(1) ?? 0);
  return answer;
}
