/** Statements about schemas that live on several clusters, or under other names. */
import { isLoginDenied } from '../../backend/verdicts.js';
import { clusterOfShard } from '../../routing/shard-catalog.js';
import { decodeText } from '../../sql/charsets.js';
import { matchesLike } from '../../sql/like.js';
import { listings } from '../../sql/listing.js';
import { quoteName } from '../../sql/quote.js';
import { parseOk, schemaEntry, STATE_CHANGE_ENTRY, Tracked, withEntries } from '../../wire/ok.js';
import { okPayload } from '../../wire/packets.js';
import type { Execution } from '../execute/execution.js';
import { applyEdits } from '../lease/rewrite.js';
import { resultsCharset } from '../state/aliases.js';
import { type OneRoute, routeTo, type Statement } from '../state/statement.js';
import { ask } from './own-statements.js';
import { replyOk, replyRows } from './replies.js';
import { schemaValue } from './shard-selection.js';

export const useSql = (schema: Buffer | string, charset: string): Buffer =>
  Buffer.concat([Buffer.from('USE '), quoteName(schema, charset)]);

/** The server checks the shard's own name, and the session keeps the one that clients know. */
export async function useShard(execution: Execution, schema: string, route: OneRoute): Promise<void> {
  const { session } = execution;
  const sql = useSql(route.target.schema ?? schema, session.state.mode.charset);
  await execution.runInner(session.ownStatement(sql, route, true));
  const { state, client } = session;
  state.set({ schema });
  const wants = (type: number): boolean => client.link.tracksState && state.trackers.wants({ type, name: '' });
  const entries = wants(Tracked.SCHEMA) ? [schemaEntry(Buffer.from(schema))] : [];
  if (wants(Tracked.STATE_CHANGE)) entries.push(STATE_CHANGE_ENTRY);
  if (entries.length === 0) return replyOk(execution);
  const ok = okPayload(session.status);
  session.noteLocalReply(0);
  client.link.send(
    execution.sequence,
    withEntries(ok, 0, parseOk(ok, 0, ok.length), session.status, Buffer.concat(entries)),
  );
}

/** Lists what the user can reach on each cluster that has a server to ask. */
export async function showDatabases(execution: Execution, like: string | undefined): Promise<void> {
  const { session, statement } = execution;
  const { router, clusters, settings } = session.context;
  const sharded = Object.keys(settings.shards).length > 0;
  // A pattern is for the names that clients know, which a shard's own may not be.
  const listing = (route: OneRoute): Statement => {
    if (!sharded) return statement.sentTo(route, router, true);
    const sql = like === undefined ? withSchemaNames(execution, route.target.cluster) : 'SHOW DATABASES';
    return session.ownStatement(sql, route, true);
  };
  const charset = resultsCharset(session.state);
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

/** Has the WHERE of SHOW DATABASES compare the names that clients know. */
function withSchemaNames({ session, statement }: Execution, cluster: string): Buffer {
  const shards = Object.values(session.context.settings.shards)
    .flatMap((sharded) => sharded.shards.map((_, index) => ({ sharded, index })))
    .filter((shard) => clusterOfShard(shard) === cluster);
  const sql = Buffer.from(schemaValue('`Database`', shards) ?? '`Database`');
  const uses = listings(statement.sql(), statement.mode)[0].columns.filter(({ name }) => name === 'database');
  return applyEdits(
    statement.sql(),
    uses.map(({ start, end }) => ({ start, end, sql })),
  );
}
