/** Carries out a statement that needs several shards. */
import type { AcrossShards } from '../../routing/route.js';
import { countAcrossShards } from '../../telemetry/counters.js';
import type { Execution } from '../execute/execution.js';
import { readAcrossShards } from './read.js';
import { writeAcrossShards } from './write.js';

export async function answerAcrossShards(execution: Execution, route: AcrossShards): Promise<void> {
  const { spread, schema, routes } = route;
  countAcrossShards(schema.name, spread.type === 'read' ? 'read' : 'write', routes.length);
  await (spread.type === 'read' ? readAcrossShards(execution, route, spread) : writeAcrossShards(execution, route));
}
