/** A write on several shards. Its parts run in the order of its routes, so that two such writes lock in the same order. */
import type { AcrossShards } from '../../routing/route.js';
import { writeFormOf } from '../../sql/write-form.js';
import type { Execution } from '../execute/execution.js';
import { changeShards } from './write-change.js';
import { writeCopies } from './write-copies.js';
import { replyWritten } from './write-reply.js';
import { insertOnShards } from './write-rows.js';
import { survey } from './write-survey.js';

export async function writeAcrossShards(execution: Execution, route: AcrossShards): Promise<void> {
  const { statement } = execution;
  const { spread, routes } = route;
  const form = writeFormOf(statement.shape, statement.sql(), statement.mode);
  const found = await survey(execution, routes[0]);
  const written = await (spread.type === 'rows'
    ? insertOnShards(execution, route, spread.column, form, found)
    : (spread.type === 'copies' ? writeCopies : changeShards)(execution, route, form, found));
  replyWritten(execution, written, found.mostWarnings);
}
