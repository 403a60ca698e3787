/** Statements about schemas that live on several clusters, or under other names. */
import { isLoginDenied } from '../../backend/verdicts.js';
import type { Target } from '../../routing/route.js';
import { decodeText } from '../../sql/charsets.js';
import { matchesLike } from '../../sql/like.js';
import { quoteName } from '../../sql/quote.js';
import { Refusal, type SqlError } from '../../wire/errors.js';
import { UNSUPPORTED } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { type OneRoute, routeTo, type Statement } from '../state/statement.js';
import { has } from '../state/traits.js';
import { ask } from './own-statements.js';
import { replyOk, replyRows } from './replies.js';
import { commitImplicitly } from './transaction-control.js';

export const useSql = (schema: Buffer | string, charset: string): Buffer =>
  Buffer.concat([Buffer.from('USE '), quoteName(schema, charset)]);

/** The server checks the shard's own name, and the session keeps the one that clients know. */
export async function useShard(execution: Execution, schema: string, route: OneRoute): Promise<void> {
  const { session } = execution;
  const sql = useSql(route.target.schema ?? schema, session.state.mode.charset);
  await execution.runInner(session.ownStatement(sql, route, true));
  session.state.set({ schema });
  replyOk(execution);
}

/** Lists what the user can reach on each cluster that has a server to ask. */
export async function showDatabases(execution: Execution, like: string | undefined): Promise<void> {
  const { session, statement } = execution;
  const { router, clusters, settings } = session.context;
  const sharded = Object.keys(settings.shards).length > 0;
  // A pattern is for the names that clients know, which a shard's own may not be.
  const listing = (route: OneRoute): Statement =>
    like !== undefined && sharded
      ? session.ownStatement('SHOW DATABASES', route, true)
      : statement.sentTo(route, router, true);
  const charset = session.state.effective.get('character_set_results') ?? 'utf8mb4';
  const names = new Set<string>();
  await Promise.all(clusters.all().map((cluster) => cluster.firstChecks()));
  for (const cluster of clusters.all()) {
    if (cluster.primary === undefined) continue;
    const route = routeTo({ cluster: cluster.name, schema: undefined, renames: [] }, 'show');
    const rows = await ask(execution, listing(route)).catch((error: Error) => {
      if (isLoginDenied(error)) return [];
      throw error;
    });
    const listed = rows.map(([name]) => decodeText(name ?? Buffer.alloc(0), charset));
    for (const name of router.visibleSchemas(cluster.name, listed)) names.add(name);
  }
  const rows = [...names]
    .filter((name) => like === undefined || !sharded || matchesLike(name, like))
    .sort()
    .map((name) => [name]);
  replyRows(execution, [like === undefined ? 'Database' : `Database (${like})`], rows);
}

/** DDL goes to each shard in turn, whether or not an earlier one has failed. */
export async function onEveryShard(execution: Execution, targets: readonly Target[]): Promise<void> {
  const { session, statement } = execution;
  if (session.transaction.current.across || has(statement.facts, 'create_temporary')) {
    const message =
      'this statement goes to every shard, so it cannot make a temporary table or be part of a transaction that spans clusters. Commit first, or name one shard with /* shunt:key=VALUE */.';
    throw new Refusal('every_shard', message, UNSUPPORTED);
  }
  await commitImplicitly(execution);
  const failures: [Target, SqlError][] = [];
  for (const target of targets) {
    const ddl = statement.sentTo(routeTo(target, 'write'), session.context.router);
    await execution.runInner(ddl).catch((error: SqlError) => failures.push([target, error]));
  }
  if (failures.length === 0) return replyOk(execution);
  const [[, { errno, sqlState }]] = failures;
  const list = failures.map(
    ([{ cluster, schema }, { message }]) => `${cluster}${schema === undefined ? '' : `/${schema}`}: ${message}`,
  );
  const message = `the statement failed on ${failures.length} of ${targets.length} shards, and has run on any others. Correct it there: ${list.join('; ')}`;
  throw new Refusal('shard_failed', message, { errno, sqlState });
}
