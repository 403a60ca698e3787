/** Each shard writes its copy of a `copied` table by itself. This is what keeps the copies equal, or tells that they are not. */
import type { Connection } from '../../backend/connection.js';
import { readValues } from '../../backend/initialize.js';
import { guardDefaults } from '../../session/shards/copied-tables.js';
import { readTable } from '../../sql/definitions.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import { comparePositions, type Position, type ScriptStatement } from '../../sql/script.js';
import { writeFormOf } from '../../sql/write-form.js';
import { writesOfShape } from '../../sql/writes.js';
import { send } from './send.js';
import { nameOf, spell, type Target } from './targets.js';

/**
 * Rejects if the statement may use a default such as UUID(). Resolves with whether each row that it writes gets a new id.
 * Only the server has the table's definition.
 */
async function inspectCopy(connection: Connection, { sql, mode }: ScriptStatement): Promise<boolean> {
  let generates = false;
  const { shape } = scan(sql, 0, sql.length, mode);
  const form = writeFormOf(shape, sql, mode);
  for (const write of writesOfShape(shape, sql, mode)) {
    const show = Buffer.concat([Buffer.from('SHOW CREATE TABLE '), quoteName(write.table.name, mode.charset)]);
    const [[, text]] = (await connection.query(show)).rows;
    const table = readTable(String(text), { ...mode, noBackslashEscapes: false });
    if (table.type !== 'table') continue;
    guardDefaults({ write }, table.varyingDefaults, form);
    const { rows } = write;
    const listed = rows.type === 'new' && !form.upserts && rows.columns?.length ? rows.columns : undefined;
    generates ||= table.autoIncrement !== undefined && listed?.includes(table.autoIncrement) === false;
  }
  return generates;
}

/** What a statement has done on the first shard that ran it. */
interface Lead {
  readonly target: Target;
  readonly insertId: number;
  /** The first id that it has certainly generated. */
  readonly generated: string | undefined;
}

/** How far a target has come. */
interface Progress {
  readonly target: Target;
  readonly state: string;
  readonly resume?: Position;
}

const lastInsertId = async (connection: Connection): Promise<string> =>
  (await readValues(connection, ['LAST_INSERT_ID()']))[0] ?? '0';

/** Each INSERT that fails moves the counter of one copy alone, so all copies take the ids of the first to get to a line. */
export class Copies {
  /** A lead that fails is removed, and resolves with nothing. */
  private readonly leads = new Map<string, Promise<Lead | undefined>>();
  private readonly mayHaveGenerated: { readonly target: Target; readonly at: Position }[] = [];

  /** Sends a write to one copy, and resolves with its insert id. `onSent` is called once it has taken effect. */
  async write(connection: Connection, target: Target, statement: ScriptStatement, onSent: () => void): Promise<number> {
    const generates = await inspectCopy(connection, statement);
    const key = `${spell(statement.at)} ${target.shard?.sharded.name}`;
    for (let leading; (leading = this.leads.get(key));) {
      const lead = await leading;
      if (lead) return follow(connection, statement, lead, onSent);
    }
    const leading = this.lead(connection, target, statement, generates, onSent);
    const forget = (): undefined => void this.leads.delete(key);
    this.leads.set(key, leading.catch(forget));
    return (await leading).insertId;
  }

  /** Why a shard that has not finished may get other ids than its fellows, when a later command goes on there. */
  doubtAbout(own: Progress, all: readonly Progress[]): string | undefined {
    const name = own.target.shard?.sharded.name;
    const fellows = all.filter(({ target }) => target.shard?.sharded.name === name);
    const hasRun = ({ state, resume }: Progress, at: Position): boolean =>
      state === 'done' || (resume !== undefined && comparePositions(resume, at) > 0);
    const missed = this.mayHaveGenerated.find(
      ({ target, at }) =>
        target.shard?.sharded.name === name && !hasRun(own, at) && fellows.some((each) => hasRun(each, at)),
    );
    return missed && `line ${missed.at.line} has numbered copied rows on other shards, so give those ids in the script`;
  }

  private async lead(
    connection: Connection,
    target: Target,
    { sql, at }: ScriptStatement,
    generates: boolean,
    onSent: () => void,
  ): Promise<Lead> {
    const before = await lastInsertId(connection);
    const insertId = await send(connection, sql);
    onSent();
    const after = await lastInsertId(connection);
    // The OK also has an id that was given, and a new id may be the very one that another table had.
    const isLast = insertId !== 0 && Number(after) === insertId;
    if (isLast) this.mayHaveGenerated.push({ target, at });
    return { target, insertId, generated: isLast && (generates || after !== before) ? after : undefined };
  }
}

async function follow(
  connection: Connection,
  { sql, at }: ScriptStatement,
  lead: Lead,
  onSent: () => void,
): Promise<number> {
  if (lead.generated !== undefined) await connection.query(`SET insert_id = ${lead.generated}`);
  const insertId = await send(connection, sql);
  onSent();
  if (insertId === lead.insertId) return insertId;
  throw new Error(
    `line ${at.line} gave a copied row the id ${insertId} here and ${lead.insertId} on ${nameOf(lead.target)}. ` +
      'Load this copy again from that one, and give the ids in the script.',
  );
}
