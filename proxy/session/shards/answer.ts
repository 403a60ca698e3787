/** Carries out a statement that needs several shards. */
import type { AcrossShards } from '../../routing/route.js';
import { countAcrossShards } from '../../telemetry/counters.js';
import type { Execution } from '../execute/execution.js';
import { recordWhole } from '../execute/record.js';
import { readAcrossShards } from './read.js';
import { guardViews } from './views.js';
import { writeAcrossShards } from './write.js';

export async function answerAcrossShards(execution: Execution, route: AcrossShards): Promise<void> {
  const { session, statement } = execution;
  const { spread, schema, routes } = route;
  let failed = true;
  try {
    await guardViews(execution, route);
    await (spread.type === 'read' ? readAcrossShards(execution, route, spread) : writeAcrossShards(execution, route));
    failed = false;
  } finally {
    if (execution.parts) countAcrossShards(schema.name, spread.type === 'read' ? 'read' : 'write', routes.length);
    recordWhole(statement, execution.parts ?? [], failed);
    session.noteRun(statement, performance.now());
  }
}
