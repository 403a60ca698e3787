/** Under `unique_ids`, each id that shard `i` of `n` generates is `i` modulo `n`, whoever asks for it. */
import type { ShardedSchema } from '../../../config/settings.js';
import { INCREMENT, OFFSET, Variables } from '../../backend/variables.js';
import { assignsIds } from '../../cluster/paths.js';
import type { Server } from '../../cluster/server.js';
import type { ChosenShard } from '../../routing/route.js';
import { hasSetVarHint } from '../../sql/details.js';
import type { StatementKind } from '../../sql/facts.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { SessionState } from '../state/session-state.js';
import type { Routed } from '../state/statement.js';

const ADDING = new Set<StatementKind>(['insert', 'replace', 'load']);
const LARGEST_INCREMENT = 65_535;

/** With `by: modulo`, a generated id is thus also a key of its own shard. An offset cannot be 0. */
export const firstIdOf = (index: number, count: number): number => index || count;

const usual = new WeakMap<ShardedSchema, Variables[]>();

/**
 * The variables that a statement has on a primary in place of its session's. Reads of a sharded table get them too, so
 * that a connection which stays on one shard keeps them.
 */
export function settingsOn(server: Server, statement: Routed, state: SessionState): Variables | Refusal | undefined {
  const { settings, route, traits, runs } = statement;
  const shard = route.target.shards?.find(({ sharded }) => sharded.unique_ids && usesShardedTable(statement, sharded));
  if (shard === undefined) return settings;
  const numbering = numberingOf(shard, state.variables);
  const obstacle = runs && traits.mayWrite ? obstacleTo(numbering, shard.sharded, server, statement) : undefined;
  if (obstacle)
    return new Refusal('unique_ids', `schema ${shard.sharded.name} has unique_ids, and ${obstacle}.`, UNSUPPORTED);
  return settings && numbering ? settings.over(numbering) : (numbering ?? settings);
}

/** Of a statement that adds rows, only the table that gets them counts. */
function usesShardedTable(
  { facts, traits, schema: current }: Routed,
  { name, copied, unsharded }: ShardedSchema,
): boolean {
  const tables = ADDING.has(facts.kind) && !traits.batch ? facts.tables.slice(0, 1) : facts.tables;
  const isWhole = (table: string): boolean => copied.includes(table) || Object.hasOwn(unsharded, table);
  return facts.opaque || tables.some((table) => (table.schema ?? current) === name && !isWhole(table.name));
}

const numbering = (increment: number, offset: number): Variables =>
  Variables.of([
    [INCREMENT, `${increment}`],
    [OFFSET, `${offset}`],
  ]);

/** The ids that suit both the shard and what the client has set. Absent if there are none. */
function numberingOf({ sharded, index }: ChosenShard, own: Variables): Variables | undefined {
  const count = sharded.shards.length;
  const step = Number(own.get(INCREMENT) ?? 1);
  if (step === 1) {
    const all = usual.get(sharded) ?? sharded.shards.map((_, i) => numbering(count, firstIdOf(i, count)));
    usual.set(sharded, all);
    return all[index];
  }
  let increment = step;
  while (increment % count !== 0) increment += step;
  if (increment > LARGEST_INCREMENT) return undefined;
  const wanted = own.get(OFFSET);
  for (let offset = firstIdOf(index, count); offset <= increment; offset += count)
    if (wanted === undefined || (offset - Number(wanted)) % step === 0) return numbering(increment, offset);
  return undefined;
}

function obstacleTo(
  numbering: Variables | undefined,
  { shards }: ShardedSchema,
  server: Server,
  statement: Routed,
): string | undefined {
  if (numbering === undefined)
    return `this session's ${INCREMENT} and ${OFFSET} allow none of the ids of one of its ${shards.length} shards. Set both to 1`;
  const { facts } = statement;
  const adds = facts.opaque || facts.kinds.some((kind) => ADDING.has(kind));
  if (adds && assignsIds(server))
    return `Galera on ${server.name} would override the shard's numbering. Set wsrep_auto_increment_control = OFF on every node`;
  const sets = facts.settings.includes(INCREMENT) || facts.settings.includes(OFFSET);
  return sets || (adds && hasSetVarHint(statement.sql(), statement.mode, 'auto_increment_'))
    ? `the statement sets ${INCREMENT} or ${OFFSET} for itself. Leave that out`
    : undefined;
}
