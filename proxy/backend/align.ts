/** Brings a connection to a client's schema and settings. */
import { isAscii } from 'node:buffer';
import { Command } from '../wire/constants.js';
import { ROLLBACK } from './completion.js';
import type { Connection, Setup } from './connection.js';
import { assignment, type Variables } from './variables.js';

export async function setVariables(connection: Connection, variables: Variables, extra: string[] = []): Promise<void> {
  const { dialect, defaults } = connection;
  const assignments = [...variables.assignmentsFrom(connection.variables, dialect, defaults.atLogin), ...extra];
  try {
    if (assignments.length > 0) await connection.query(`SET ${assignments.join(', ')}`);
  } catch (error) {
    // Some of the assignments may have taken effect.
    connection.requireReset();
    throw error;
  }
  connection.variables = variables;
}

/** `name` is in the connection's character set. */
export async function useSchema(connection: Connection, name: Buffer): Promise<void> {
  await connection.command(Command.INIT_DB, name);
  connection.schemaStale = false;
}

/**
 * `extra` are further assignments for the same SET. A schema cannot be unselected: the pool gives a client without one
 * only a connection without one.
 */
export async function align(connection: Connection, setup: Setup, extra: string[] = []): Promise<void> {
  const steps: Promise<void>[] = [];
  if (setup.schema !== undefined && (connection.schema !== setup.schema || connection.schemaStale)) {
    const name = Buffer.from(setup.schema);
    if (!isAscii(name))
      await setVariables(connection, connection.variables.with([['character_set_client', 'utf8mb4']]));
    // The server reports the name as it spells it, which may be in another case.
    steps.push(useSchema(connection, name).then(() => void (connection.schema = setup.schema)));
  }
  const { readOnly } = setup;
  const guard = connection.readOnly === readOnly ? [] : [assignment(connection.dialect.readOnly, readOnly ? '1' : '0')];
  const variables = setup.variables ?? connection.variables;
  steps.push(
    setVariables(connection, variables, [...guard, ...extra]).then(() => void (connection.readOnly = readOnly)),
  );
  for (const step of await Promise.allSettled(steps)) if (step.status === 'rejected') throw step.reason;
  if (connection.nextTransactionSql !== setup.nextTransactionSql && !connection.inTransaction) {
    const clear = connection.nextTransactionSql === '' ? [] : [ROLLBACK];
    const statements = [...clear, ...setup.nextTransactionSql.split(';').filter((sql) => sql.trim() !== '')];
    await Promise.all(statements.map((sql) => connection.query(sql)));
    connection.nextTransactionSql = setup.nextTransactionSql;
  }
}
