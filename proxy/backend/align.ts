/** Brings a connection to a client's schema and settings. */
import { isAscii } from 'node:buffer';
import { Command } from '../wire/constants.js';
import { Errno, SqlError } from '../wire/errors.js';
import { ROLLBACK } from './completion.js';
import type { Connection, Setup } from './connection.js';
import { catchUpOnReset } from './initialize.js';
import { isRejection } from './rejection.js';
import { assignment, ISOLATION, type Variables } from './variables.js';

/** A server will not take a value for this system variable, or for this user variable if the name starts with `@`. */
export class ValueRefused extends SqlError {
  constructor(
    readonly variable: string,
    { errno, sqlState, message }: SqlError,
  ) {
    super(errno, sqlState, message);
  }
}

/** Variables that have turned out to want digits as text. No tracker gives a value's type. */
const textual = new Set<string>();

function assign({ dialect, defaults }: Connection, variables: Variables, name: string): string {
  const value = variables.get(name);
  const known = name === ISOLATION ? dialect.isolation : name;
  return assignment(known, value === undefined ? defaults.atLogin.get(name) : value, textual.has(name));
}

/** Gives one system variable its value among `variables`. Rejects with `ValueRefused` if the server objects. */
export async function setVariable(connection: Connection, variables: Variables, name: string): Promise<void> {
  const value = variables.get(name);
  try {
    await connection.query(`SET ${assign(connection, variables, name)}`).catch(async (error: Error) => {
      if (!isRejection(error) || error.errno !== Errno.WRONG_TYPE_FOR_VARIABLE) throw error;
      await connection.query(`SET ${assignment(name, value, true)}`);
      textual.add(name);
    });
  } catch (error) {
    throw isRejection(error) ? new ValueRefused(name, error) : error;
  }
  connection.variables = connection.variables.with([[name, value]]);
}

export async function setVariables(connection: Connection, variables: Variables): Promise<void> {
  await setAll(connection, variables, []);
}

/** Resolves with whether its first SET has done it. */
async function setAll(connection: Connection, variables: Variables, extra: string[]): Promise<boolean> {
  let atOnce = true;
  const names = variables.differencesFrom(connection.variables);
  const assignments = [...names.map((name) => assign(connection, variables, name)), ...extra];
  try {
    if (assignments.length > 0) {
      await connection.query(`SET ${assignments.join(', ')}`).catch(async (error: Error) => {
        if (!isRejection(error)) throw error;
        atOnce = false;
        // One at a time, to find the one at fault.
        for (const name of names) await setVariable(connection, variables, name);
        if (extra.length > 0) await connection.query(`SET ${extra.join(', ')}`);
      });
    }
  } catch (error) {
    // Some of the assignments may have taken effect.
    connection.requireReset();
    throw error;
  }
  connection.variables = variables;
  return atOnce;
}

/** These, but for any that would cut the answers to the proxy's own questions short, or give them in other than UTF-8. */
export function neutralSettings(variables: Variables): Variables {
  const lifted = ['sql_select_limit', 'max_join_size', 'sql_big_selects'].map((name) => [name, undefined] as const);
  return variables.with([...lifted, ['character_set_results', 'utf8mb4']]);
}

/** `name` is in the connection's character set. */
export async function useSchema(connection: Connection, name: Buffer): Promise<void> {
  // MariaDB does nothing when it is asked for the schema that it is in.
  const names = connection.schemaStale ? [Buffer.from('information_schema'), name] : [name];
  connection.schemaStale = false;
  await Promise.all(names.map((each) => connection.command(Command.INIT_DB, each)));
}

/**
 * `extra` are further assignments for the same SET. A schema cannot be unselected: the pool gives a client without one
 * only a connection without one. Resolves with whether the commands that it queued before it returned were enough, so
 * that those queued next have found the connection aligned.
 */
export async function align(connection: Connection, setup: Setup, extra: string[] = []): Promise<boolean> {
  const variables = setup.variables ?? connection.variables;
  const steps: Promise<unknown>[] = connection.resetDue ? [catchUpOnReset(connection)] : [];
  let atOnce = true;
  if (setup.schema !== undefined && (connection.schema !== setup.schema || connection.schemaStale)) {
    const name = Buffer.from(setup.schema);
    atOnce = isAscii(name);
    if (!atOnce) await setVariables(connection, connection.variables.with([['character_set_client', 'utf8mb4']]));
    // The server reports the name as it spells it, which may be in another case.
    steps.push(useSchema(connection, name).then(() => void (connection.schema = setup.schema)));
  }
  const { readOnly } = setup;
  const guard = connection.readOnly === readOnly ? [] : [assignment(connection.dialect.readOnly, readOnly ? '1' : '0')];
  steps.push(
    setAll(connection, variables, [...guard, ...extra]).then((first) => {
      atOnce &&= first;
      connection.readOnly = readOnly;
    }),
  );
  for (const step of await Promise.allSettled(steps)) if (step.status === 'rejected') throw step.reason;
  if (connection.nextTransactionSql === setup.nextTransactionSql || connection.inTransaction) return atOnce;
  const clear = connection.nextTransactionSql === '' ? [] : [ROLLBACK];
  const statements = [...clear, ...setup.nextTransactionSql.split(';').filter((sql) => sql.trim() !== '')];
  await Promise.all(statements.map((sql) => connection.query(sql)));
  connection.nextTransactionSql = setup.nextTransactionSql;
  return false;
}
