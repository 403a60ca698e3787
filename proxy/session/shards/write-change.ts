/** A write by which each shard changes its own rows. */
import type { AcrossShards } from '../../routing/route.js';
import type { WriteForm } from '../../sql/write-form.js';
import type { Execution } from '../execute/execution.js';
import { editedPart, limitIn } from './write-limit.js';
import { wholePart, withParts, type Written } from './write-parts.js';
import { countsIn, sumOf } from './write-reply.js';
import type { Survey } from './write-survey.js';

/** Under a LIMIT, each shard gets what the earlier ones have left of it. */
export function changeShards(
  execution: Execution,
  { routes }: AcrossShards,
  form: WriteForm,
  survey: Survey,
): Promise<Written> {
  const { statement } = execution;
  const limit = form.limits ? limitIn(statement) : undefined;
  return withParts(execution, survey, async (runner) => {
    const parts: Written[] = [];
    let used = 0n;
    for (const route of routes) {
      const rest = limit && used > 0n ? { ...limit.count, sql: Buffer.from(` ${limit.rows - used} `) } : undefined;
      const part = rest ? await editedPart(execution, route, rest, limit?.parameter) : wholePart(execution, route);
      const written = await runner.run(part);
      parts.push(written);
      // An UPDATE's limit counts the rows that it has matched, changed or not.
      const matched = statement.facts.kind === 'update' ? countsIn(written.info).at(0) : undefined;
      used += BigInt(written.result?.rows.length ?? matched ?? written.affectedRows);
      if (limit && used >= limit.rows) break;
    }
    return sumOf(parts);
  });
}
