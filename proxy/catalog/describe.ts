/** Asks a server for definitions, under the account that a statement runs with. */
import type { Dialect } from '../backend/dialect.js';
import { Grants } from '../backend/grants.js';
import { readTable, readTrigger, readView } from '../sql/definitions.js';
import { quoteName, utf8Literal } from '../sql/quote.js';
import { RowEvent } from '../sql/writes.js';
import { Errno, SqlError } from '../wire/errors.js';
import type { Hidden, Name, Relation, Trigger, Triggers } from './entries.js';

/** A connection in autocommit and UTF-8, whose `sql_mode` leaves SHOW CREATE as it is. */
export interface Informant {
  readonly dialect: Dialect;
  /** One that is in a schema may be left in another. */
  readonly inSchema: boolean;
  /** Rejects with the server's SqlError. */
  ask(sql: string): Promise<string[][]>;
}

const MISSING: readonly number[] = [Errno.NO_SUCH_TABLE, Errno.UNKNOWN_SCHEMA];
const DENIED: readonly number[] = [Errno.TABLE_DENIED, Errno.SCHEMA_DENIED, Errno.NEEDS_PRIVILEGE];
const MOST_TRIGGERS = 100;

const quoted = (schema: string, name: string): string =>
  [schema, name].map((part) => quoteName(part, 'utf8mb4').toString()).join('.');

async function hiddenFrom(server: Informant): Promise<Hidden> {
  const [[account]] = await server.ask('SELECT CURRENT_USER() LIMIT 1');
  return { type: 'hidden', account };
}

/** Rejects only if the connection is lost. */
async function orHidden<T>(server: Informant, answer: Promise<T>): Promise<T | Hidden> {
  try {
    return await answer;
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return DENIED.includes(error.errno) ? orHidden(server, hiddenFrom(server)) : { type: 'hidden', account: undefined };
  }
}

export function describeRelation(server: Informant, { schema, name }: Name): Promise<Relation> {
  const describe = async (): Promise<Relation> => {
    try {
      const [row] = await server.ask(`SHOW CREATE TABLE ${quoted(schema, name)}`);
      const mode = server.dialect.lexMode('', 'utf8mb4');
      if (row[1].startsWith('CREATE TEMPORARY')) return { type: 'unknown' };
      if (row.length === 2) return readTable(row[1], mode);
      if (!server.inSchema) return readView(row[1], mode);
      await server.ask('USE information_schema');
      const [[, text]] = await server.ask(`SHOW CREATE VIEW ${quoted(schema, name)}`);
      return readView(text, mode);
    } catch (error) {
      if (error instanceof SqlError && MISSING.includes(error.errno)) return { type: 'unknown' };
      throw error;
    }
  };
  return orHidden(server, describe());
}

/** A list of triggers is complete only for an account with the right to see them, which its session must have too. */
export function describeTriggers(server: Informant, table: Name): Promise<Triggers> {
  const describe = async (): Promise<Triggers> => {
    const holds = await tableRights(server);
    if (!holds(server.dialect.triggerPrivileges, table)) return hiddenFrom(server);
    const rows = await server.ask(
      'SELECT trigger_name, event_manipulation FROM information_schema.triggers WHERE ' +
        `event_object_schema = ${utf8Literal(table.schema)} AND event_object_table = ${utf8Literal(table.name)} ` +
        `LIMIT ${MOST_TRIGGERS}`,
    );
    if (rows.length === MOST_TRIGGERS) return { type: 'hidden', account: undefined };
    const all: Trigger[] = [];
    for (const [name, events] of rows) {
      // MariaDB 12 lists several events for one trigger.
      const event = Object.entries(RowEvent).reduce((bits, [word, bit]) => bits | (events.includes(word) ? bit : 0), 0);
      all.push({ name, event, body: await orHidden(server, bodyOf(server, table.schema, name)) });
    }
    return { type: 'listed', all };
  };
  return orHidden(server, describe());
}

/** Resolves with a test of whether the account certainly has one of some privileges on a table. */
export async function tableRights(server: Informant): Promise<(privileges: readonly string[], table: Name) => boolean> {
  const lines = (await server.ask('SHOW GRANTS')).map(([line]) => line);
  const literal = server.dialect.hasSystemUsers && (await server.ask('SELECT @@partial_revokes LIMIT 1'))[0][0] === '1';
  const grants = new Grants(lines, !literal);
  return (privileges, { schema, name }) => grants.give(privileges, schema, name);
}

/** `information_schema` has the body too, but on MySQL without the escapes in its strings. */
async function bodyOf(server: Informant, schema: string, name: string): Promise<Trigger['body']> {
  const [[, sqlMode, text]] = await server.ask(`SHOW CREATE TRIGGER ${quoted(schema, name)}`);
  const body = readTrigger(text, server.dialect.lexMode(sqlMode, 'utf8mb4'));
  return body ? { type: 'read', ...body } : { type: 'routine' };
}
