/**
 * The two cases in which a client's SQL is changed: a shard has another name for the schema, or the statement asks
 * for a value that its connection does not have.
 */
import { valueCalls } from '../../sql/details.js';
import { Reads, type Span, type StatementKind } from '../../sql/facts.js';
import type { Routed, Statement } from '../state/statement.js';
import type { Lessee } from './unsaved-state.js';

export interface Rewrite {
  readonly sql: Buffer;
  /** Gives a column that is named after its expression the name that the client's text would have given it. */
  readonly restoreName: ((name: string) => string) | undefined;
}

/** Kinds whose expressions are evaluated once and not stored. */
const EVALUATED = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete', 'set', 'do', 'call']);
const BITS = { connection_id: Reads.CONNECTION_ID, row_count: Reads.ROW_COUNT, found_rows: Reads.FOUND_ROWS };

/** Those of the values that a statement reads which can be written into it. */
export function substitutable({ facts, traits }: Statement): number {
  if (!traits.batch && !EVALUATED.has(facts.kind)) return 0;
  // A server's own ids may be compared with CONNECTION_ID().
  return facts.reads & (Reads.ROW_COUNT | Reads.FOUND_ROWS | (facts.seesThreadIds ? 0 : Reads.CONNECTION_ID));
}

/** `values` are bits of `Reads`. */
export function rewrite({ client, state }: Lessee, statement: Routed, values: number): Rewrite | undefined {
  const { renames } = statement.route.target;
  if (values === 0 && renames.length === 0) return undefined;
  const sql = statement.sql();
  const edits: (Span & { sql: Buffer })[] = [...renames];
  const standIns = new Map<string, string>();
  for (const { value, start, end } of values === 0 ? [] : valueCalls(sql, statement.mode)) {
    if ((values & BITS[value]) === 0) continue;
    const original = sql.toString('latin1', start, end);
    // Each has the type of the call that it stands for. The padding tells the spellings of one call apart.
    const padding = ' '.repeat(Math.min(standIns.size, 16));
    const count = value === 'row_count' ? state.diagnostics.rowCount : state.diagnostics.foundRows;
    const standIn =
      standIns.get(original) ??
      (value === 'connection_id'
        ? `CAST(${client.id} AS UNSIGNED${padding})`
        : `coalesce(${count},${value}()${padding})`);
    standIns.set(original, standIn);
    edits.push({ start, end, sql: Buffer.from(standIn) });
  }
  if (edits.length === 0) return undefined;
  const restoreName = (name: string): string =>
    [...standIns].reduce((text, [original, standIn]) => text.replaceAll(standIn, () => original), name);
  return { sql: applyEdits(sql, edits), restoreName: standIns.size > 0 ? restoreName : undefined };
}

export function applyEdits(sql: Buffer, edits: readonly (Span & { readonly sql: Buffer })[]): Buffer {
  const parts: Buffer[] = [];
  let at = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start)) {
    parts.push(sql.subarray(at, edit.start), edit.sql);
    at = edit.end;
  }
  return Buffer.concat([...parts, sql.subarray(at)]);
}
