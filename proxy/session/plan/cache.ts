/** Which reads the cache may answer, under which key, and whether what it has is still the primary's answer. */
import { SQL_AT } from '../../wire/commands.js';
import { Command } from '../../wire/constants.js';
import { STATEMENT_ID_AT } from '../../wire/execute.js';
import { idOf } from '../state/ids.js';
import { hasLapsed, type Origin } from '../state/result-cache.js';
import { UNKNOWN_SETTINGS } from '../state/unsaved.js';
import { changedSince, isAffectedBy, type Query, type Read } from './freshness.js';
import { raisedStatus } from './split.js';

const LONGEST_COMMAND = 64 * 1024;

/** For a read that has its own snapshot. The key holds all that can change the reply's bytes; absent if there is none. */
export function cacheKeyOf(read: Read): string | undefined {
  const { statement, session, cluster, footprint } = read;
  const { traits, hints, route, message, prepared, command } = statement;
  const { state, leases, client } = session;
  const optsOut = !state.user.cache || hints?.noCache || route.role !== 'replica';
  if (optsOut || statement.own || statement.size > LONGEST_COMMAND || !traits.isCacheable(statement)) return undefined;
  const whole = command === Command.QUERY || (command === Command.STMT_EXECUTE && !statement.opensCursor);
  if (!whole || statement.longData) return;
  if (!footprint?.deterministic || state.trackers.reportsOnReads) return;
  const own = state.of(cluster.name);
  if (own?.variables === undefined || leases.having(UNKNOWN_SETTINGS)) return undefined;
  const form = ((session.status | raisedStatus(read)) << 9) | (statement.sequence << 1) | Number(client.link.classic);
  const where = `${cluster.name}\0${state.schema ?? ''}\0${route.target.schema ?? ''}\0`;
  const who = `${idOf(own.profile)} ${idOf(own.variables)} ${form} ${where}`;
  if (prepared === undefined) return `Q${who}${message.toString('latin1', SQL_AT)}`;
  const { sql, types = '' } = prepared;
  if (typeof sql !== 'string') return undefined;
  const values = message.toString('latin1', STATEMENT_ID_AT + 4);
  return `E${who}${idOf(prepared.variables)} ${sql.length} ${types.length} ${sql}${types}${values}`;
}

/** Whether a result holds at the time `now`. A commit that is under way may or may not be in it, and someone may have seen it. */
export function holds(result: Origin, query: Query, now: number): boolean {
  const { cluster } = query;
  const { interval, timeout } = cluster.settings.monitor;
  if (result.cluster !== cluster || hasLapsed(result, now) || now - cluster.outside.knownUntil > interval + timeout)
    return false;
  const pending = cluster.tracking.commits.all;
  if (pending.size > 0)
    for (const { commit } of pending.values()) if (isAffectedBy(query, commit.changes)) return false;
  return !changedSince(query, result.mark);
}
