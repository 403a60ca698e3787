/** A shard's view shows that shard's rows alone, so its joins, groups and limits would not be those of the schema. */
import type { AcrossShards } from '../../routing/route.js';
import { decodeText } from '../../sql/charsets.js';
import { quoteName } from '../../sql/quote.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import { ask } from '../local/own-statements.js';
import { resultsCharset } from '../state/aliases.js';

/** Rejects if the statement names one that is not `copied`. A server is asked only if the catalogue cannot tell. */
export async function guardViews(
  execution: Execution,
  { schema: sharded, routes: [route] }: AcrossShards,
): Promise<void> {
  const { session, statement } = execution;
  const { state, context } = session;
  const chosen = route.target.shards?.find((each) => each.sharded.name === sharded.name);
  const { schema, cluster } = sharded.shards[chosen?.index ?? 0];
  const catalog = context.clusters.get(cluster)?.tracking.catalog.viewFor(state.user.name, statement.arrivedAt);
  const doubtful = statement.facts.tables.filter(({ schema: written = statement.schema, name }) => {
    const known = catalog?.relation({ schema, name })?.type;
    return written === sharded.name && !sharded.copied.includes(name) && known !== 'table' && known !== 'indirect';
  });
  if (doubtful.length === 0) return;
  const sql = [
    Buffer.from('SHOW FULL TABLES FROM '),
    quoteName(schema, state.mode.charset),
    Buffer.from(" WHERE Table_type = 'VIEW'"),
  ];
  const listing = session.ownStatement(
    Buffer.concat(sql),
    { ...route, target: { cluster, schema: route.target.schema, renames: [] } },
    true,
  );
  const charset = resultsCharset(state);
  const views = (await ask(execution, listing)).map(([name]) =>
    decodeText(name ?? Buffer.alloc(0), charset).toLowerCase(),
  );
  const view = doubtful.find(({ name }) => views.includes(name.toLowerCase()));
  if (view === undefined) return;
  const message = `the statement needs several shards, and ${view.name} is a view, which sees one shard at a time. Use its tables, or give the key so that one shard answers.`;
  throw new Refusal('shard_view', message, UNSUPPORTED);
}
