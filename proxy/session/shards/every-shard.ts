/** DDL goes to each shard in turn, whether or not an earlier one has failed. */
import { Variables } from '../../backend/variables.js';
import type { Target } from '../../routing/route.js';
import { Status } from '../../wire/constants.js';
import { Errno, Refusal, type SqlError, UNSUPPORTED } from '../../wire/errors.js';
import { okOf } from '../../wire/ok.js';
import { okPayload } from '../../wire/packets.js';
import type { Execution } from '../execute/execution.js';
import type { Receiver } from '../execute/receiver.js';
import { commitImplicitly } from '../local/transaction-control.js';
import { checkNewColumns } from '../plan/shard-writes.js';
import { routeTo } from '../state/statement.js';
import { has } from '../state/traits.js';
import { lockShards } from './locks.js';
import { maintainShards } from './maintenance.js';
import { leaveWarnings, runPart } from './parts.js';

export async function onEveryShard(execution: Execution, targets: readonly Target[]): Promise<void> {
  const { session, statement } = execution;
  if (session.transaction.current.across || has(statement.facts, 'create_temporary')) {
    const message =
      'this statement goes to every shard, so it cannot make a temporary table or be part of a transaction that spans clusters. Commit first, or name one shard with /* shunt:key=VALUE */.';
    throw new Refusal('every_shard', message, UNSUPPORTED);
  }
  if (statement.facts.kind === 'lock') return lockShards(execution, targets);
  if (statement.facts.maintainsTables) return maintainShards(execution, targets);
  const clock = clockFor(execution, targets);
  const { router } = session.context;
  await commitImplicitly(execution);
  const replies: Receiver[] = [];
  const failures: [Target, SqlError][] = [];
  for (const target of targets) {
    const route = routeTo(target, 'write');
    await runPart(execution, clock ? statement.asPart(route, router, clock) : statement.sentTo(route, router)).then(
      (reply) => replies.push(reply),
      (error: SqlError) => failures.push([target, error]),
    );
  }
  const { dropsSchema, schemas, kinds } = statement.facts;
  if (failures.length === 0 && dropsSchema && kinds.length === 1 && schemas[0] === session.state.schema)
    session.state.set({ schema: undefined });
  if (failures.length === 0 || isUnshardedTrigger(execution, targets, failures)) return replyForAll(execution, replies);
  const [[, first]] = failures;
  // A message may quote a shard's own rows. In a batch, only the message tells which statement has failed.
  const isAlike = (error: SqlError): boolean =>
    error.errno === first.errno &&
    !(error instanceof Refusal) &&
    (!statement.traits.batch || error.message === first.message);
  if (replies.length === 0 && failures.every(([, error]) => isAlike(error))) throw first;
  const list = failures.map(
    ([{ cluster, schema }, { message }]) => `${cluster}${schema === undefined ? '' : `/${schema}`}: ${message}`,
  );
  const message = `the statement failed on ${failures.length} of ${targets.length} shards, and has run on any others. Correct it there: ${list.join('; ')}`;
  throw new Refusal('shard_failed', message, { errno: first.errno, sqlState: first.sqlState });
}

/** One time for all shards, if the statement fills a copied table with it and the session has set none. */
function clockFor({ session, statement }: Execution, [{ shards = [] }]: readonly Target[]): Variables | undefined {
  const fills = shards.some(({ sharded }) =>
    checkNewColumns(statement.sql(), statement.mode, statement.facts, sharded),
  );
  if (!fills || session.state.variables.get('timestamp') !== undefined) return undefined;
  return Variables.of([['timestamp', (Date.now() / 1000).toFixed(6)]]);
}

/** DROP TRIGGER names no table. That of an `unsharded` one is found on its home alone. */
function isUnshardedTrigger(
  { statement }: Execution,
  targets: readonly Target[],
  failures: readonly [Target, SqlError][],
): boolean {
  if (statement.traits.batch || failures.some(([, { errno }]) => errno !== Errno.NO_SUCH_TRIGGER)) return false;
  const found = targets.filter((target) => failures.every(([failed]) => failed !== target));
  const shard = found.length === 1 ? found[0].shards?.[0] : undefined;
  return shard !== undefined && Object.values(shard.sharded.unsharded).includes(shard.index);
}

/** One OK for each statement. The last counts the rows of all shards, and a warning that several give once. */
function replyForAll(execution: Execution, replies: readonly Receiver[]): void {
  const { session, statement } = execution;
  const { link } = session.client;
  // What concerns no table, or a copied one, is counted alike on each shard.
  const copied = replies[0].plan?.statement.route.target.shards?.[0].sharded.copied;
  const spread = statement.facts.tables.some(({ name }) => !copied?.includes(name));
  const rows = (spread ? replies : replies.slice(0, 1)).reduce((sum, { ok }) => sum + (ok?.affectedRows ?? 0), 0);
  const lists = replies.flatMap(({ warnings }) => warnings ?? []);
  const conditions = lists.flatMap((list, i) => {
    const earlier = new Set(lists.slice(0, i).flatMap((each) => each.rows.map(String)));
    return list.rows.filter((row) => !earlier.has(String(row)));
  });
  const count = Math.min(conditions.length, 0xffff);
  session.noteLocalReply(rows);
  leaveWarnings(session, count > 0 ? { ...lists[0], rows: conditions } : undefined, count);

  const info = (replies[0].ok?.info ?? '')
    .replace(/(?<=^Records: )\d+/, `${rows}`)
    .replace(/(?<=Warnings: )\d+$/, `${count}`);
  for (let i = 1; i < statement.facts.kinds.length; i++)
    execution.reply.add(okPayload(session.status | Status.MORE_RESULTS));
  link.send(execution.sequence, okOf({ affectedRows: rows, insertId: 0n, warnings: count, info }, session.status));
}
