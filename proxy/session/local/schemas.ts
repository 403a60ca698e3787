/** Statements about schemas that live on several clusters, or under other names. */
import { isLoginDenied } from '../../backend/dial.js';
import type { Target } from '../../routing/route.js';
import { decodeText } from '../../sql/charsets.js';
import { quoteName } from '../../sql/quote.js';
import { Refusal, SqlError } from '../../wire/errors.js';
import { ask, routeTo } from './ask.js';
import { commitImplicitly } from '../transaction/completion.js';
import { Job } from '../statement/job.js';
import { type Handled, type Handling, replyOk, replyRows } from './replies.js';
import { UNSUPPORTED } from '../refusals.js';
import { runQuietly } from '../statement/runner.js';

export function useSchema(job: Job, schema: string): Handling {
  const { client } = job;
  const target = client.context.router.schemaTarget(schema, client);
  const route = routeTo({ ...target, renames: [] }, job.route.reason);
  job.detached = true;
  job.route = route;
  if (target.schema === schema) return 'forward';
  const use = Job.of(
    client,
    Buffer.concat([Buffer.from('USE '), quoteName(target.schema ?? schema, client.mode.charset)]),
  );
  use.detached = true;
  return runQuietly(use, route).then(() => {
    client.schema = schema;
    return replyOk(job);
  });
}

/** Lists what the user can reach on each cluster that has a server to ask. */
export async function showDatabases(job: Job, like: string | undefined): Promise<Handled> {
  const { client } = job;
  const { router, clusters, settings } = client.context;
  const sharded = Object.keys(settings.shards).length > 0;
  // A pattern is for the names that clients know, which a shard's own may not be.
  const sql = like !== undefined && sharded ? Buffer.from('SHOW DATABASES') : job.sql();
  const charset = client.effective.get('character_set_results') ?? 'utf8mb4';
  const names = new Set<string>();
  await Promise.all(clusters.all().map((cluster) => cluster.firstChecks()));
  for (const cluster of clusters.all()) {
    if (cluster.primary === undefined) continue;
    const route = routeTo({ cluster: cluster.name, schema: undefined, renames: [] }, 'show');
    const answer = await ask(Job.of(client, sql), route).catch((error: Error) => {
      if (isLoginDenied(error)) return undefined;
      throw error;
    });
    const listed = answer?.rows.map(([name]) => decodeText(name ?? Buffer.alloc(0), charset)) ?? [];
    for (const name of router.visibleSchemas(cluster.name, listed)) names.add(name);
  }
  const rows = [...names]
    .filter((name) => like === undefined || !sharded || matchesLike(name, like))
    .sort()
    .map((name) => [name]);
  return replyRows(job, [like === undefined ? 'Database' : `Database (${like})`], rows);
}

/** One pass over the pattern, keeping every length of the name that it can have matched so far. */
function matchesLike(name: string, pattern: string): boolean {
  let ends = [0];
  for (const [token] of pattern.matchAll(/\\.|./gs)) {
    if (ends.length === 0) return false;
    if (token === '%') ends = Array.from({ length: name.length + 1 - ends[0] }, (_, i) => ends[0] + i);
    else
      ends = ends.filter((at) => at < name.length && (token === '_' || name[at] === token.at(-1))).map((at) => at + 1);
  }
  return ends.includes(name.length);
}

/** DDL goes to each shard in turn, whether or not an earlier one has failed. */
export async function onEveryShard(job: Job, targets: readonly Target[]): Promise<Handled> {
  const { client, facts } = job;
  if (client.transaction?.across || facts.effects.some(({ type }) => type === 'create_temporary')) {
    const message =
      'this statement goes to every shard, so it cannot make a temporary table or be part of a transaction that spans clusters. Commit first, or name one shard with /* shunt:key=VALUE */.';
    throw new Refusal('every_shard', message, UNSUPPORTED);
  }
  await commitImplicitly(job);
  const failures: [Target, SqlError][] = [];
  for (const target of targets) {
    if (job.interruption) failures.push([target, job.interruption]);
    else
      await runQuietly(Job.of(client, job.sql()), routeTo(target, 'write')).catch((error: SqlError) =>
        failures.push([target, error]),
      );
  }
  if (failures.length === 0) return replyOk(job);
  const [[, { errno, sqlState }]] = failures;
  const list = failures.map(
    ([{ cluster, schema }, { message }]) => `${cluster}${schema === undefined ? '' : `/${schema}`}: ${message}`,
  );
  const message = `the statement failed on ${failures.length} of ${targets.length} shards, and has run on any others. Correct it there: ${list.join('; ')}`;
  throw new Refusal('shard_failed', message, { errno, sqlState });
}
