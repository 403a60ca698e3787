/** Each shard writes its copy of a `copied` table by itself. This is what keeps the copies equal, or tells that they are not. */
import type { Connection } from '../../backend/connection.js';
import { guardDefaults } from '../../session/shards/copied-tables.js';
import { readTable } from '../../sql/definitions.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import type { ScriptStatement } from '../../sql/script.js';
import { writeFormOf } from '../../sql/write-form.js';
import { writesOfShape } from '../../sql/writes.js';
import { nameOf, spell, type Target } from './targets.js';

/**
 * Resolves with whether the statement may generate ids, and rejects if it may use a default such as UUID(). Only the
 * server has the table's definition.
 */
export async function inspectCopy(connection: Connection, { sql, mode }: ScriptStatement): Promise<boolean> {
  let mayGenerate = false;
  const { shape } = scan(sql, 0, sql.length, mode);
  for (const write of writesOfShape(shape, sql, mode)) {
    const show = Buffer.concat([Buffer.from('SHOW CREATE TABLE '), quoteName(write.table.name, mode.charset)]);
    const [[, text]] = (await connection.query(show)).rows;
    const table = readTable(String(text), { ...mode, noBackslashEscapes: false });
    if (table.type !== 'table') continue;
    guardDefaults({ write }, table.varyingDefaults, writeFormOf(shape, sql, mode));
    const { rows } = write;
    mayGenerate ||= rows.type === 'new' && !!table.autoIncrement && !rows.columns?.includes(table.autoIncrement);
  }
  return mayGenerate;
}

/** The insert ids of the writes to copies. They differ where a failed INSERT has once moved one shard's counter. */
export class CopiedIds {
  private readonly first = new Map<string, { readonly id: number; readonly target: Target }>();

  /** Throws if another shard has had another id. */
  compare(target: Target, { at }: ScriptStatement, id: number): void {
    const key = `${spell(at)} ${target.shard?.sharded.name}`;
    const other = this.first.get(key) ?? { id, target };
    this.first.set(key, other);
    if (other.id === id) return;
    throw new Error(
      `line ${at.line} gave a copied row the id ${id} here and ${other.id} on ${nameOf(other.target)}. ` +
        'Load this copy again from that one, and give the ids in the script.',
    );
  }
}
