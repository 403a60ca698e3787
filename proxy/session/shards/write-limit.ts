/** The LIMIT of an UPDATE or DELETE that several shards run. */
import type { OneRoute } from '../../routing/route.js';
import { guardCopy } from '../../sql/bounds.js';
import { type Limit, limitOf } from '../../sql/write-form.js';
import type { Execution } from '../execute/execution.js';
import { applyEdits } from '../lease/rewrite.js';
import type { Edit } from '../lease/run.js';
import { notSplittable } from '../plan/shard-writes.js';
import type { Statement } from '../state/statement.js';
import { type Part, partWith } from './write-parts.js';

/** Throws a Refusal unless it is a whole number. */
export function limitIn(statement: Statement): Limit & { readonly rows: bigint } {
  const sql = statement.sql();
  const limit = limitOf(sql, statement.mode);
  const bound = limit?.parameter === undefined ? undefined : statement.values()[0][limit.parameter];
  const digits = (bound ?? (limit && sql.subarray(limit.count.start, limit.count.end)))?.toString('latin1') ?? '';
  if (limit && /^\d{1,20}$/.test(digits)) return { ...limit, rows: BigInt(digits) };
  throw notSplittable('its LIMIT is not one whole number', 'Give it as an integer');
}

/** The client's text with one edit, which takes the place of the parameter `dropped` if there is one. */
export function editedPart(execution: Execution, route: OneRoute, edit: Edit, dropped?: number): Promise<Part> {
  const { statement } = execution;
  const sql = statement.sql();
  guardCopy(sql);
  const all = Array.from({ length: statement.prepared?.parameterCount ?? 0 }, (_, i) => i);
  const parameters = all.filter((parameter) => parameter !== dropped);
  return partWith(execution, route, applyEdits(sql, [edit]), parameters);
}
