/** A write to a copied table: every shard makes the same change, at the same time and with the same ids. */
import { assignsIds } from '../../cluster/paths.js';
import type { AcrossShards, OneRoute } from '../../routing/route.js';
import { ownName } from '../../routing/shard-catalog.js';
import { quoteName } from '../../sql/quote.js';
import type { WriteForm } from '../../sql/write-form.js';
import { Command } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import type { Edit } from '../lease/run.js';
import { copiesMayDiffer } from '../plan/shard-writes.js';
import { isolationIn, REPEATABLE_READ, Terms } from '../transaction/terms.js';
import { commitsByItself } from './all-or-nothing.js';
import { type CopiedTables, checkCopiedTables, guardCascades } from './copied-tables.js';
import { ForcedIds } from './forced-ids.js';
import { editedPart, limitIn } from './write-limit.js';
import { type Part, type PartOptions, type PartRunner, wholePart, withParts, type Written } from './write-parts.js';
import { countsIn } from './write-reply.js';
import type { Survey } from './write-survey.js';

export async function writeCopies(
  execution: Execution,
  { routes, schema }: AcrossShards,
  form: WriteForm,
  survey: Survey,
): Promise<Written> {
  const { statement } = execution;
  const tables = checkCopiedTables(statement, form, survey.footprint);
  await guardCascades(execution, routes[0], schema, survey.footprint);
  const order = form.limits ? totalOrder(execution, form, tables) : undefined;
  const parts: Part[] = [];
  for (const route of routes)
    parts.push(order ? await editedPart(execution, route, order) : wholePart(execution, route));
  const options: PartOptions = {
    settings: survey.numbering,
    needsClock: form.readsClock || tables.usesClock,
    beforeSend: (_, { footprint }) => void (footprint && checkCopiedTables(statement, form, footprint)),
  };
  const forced = new ForcedIds();
  const writeEach = async (runner: PartRunner): Promise<Written> => {
    const first = await runner.run(parts[0], options);
    const { generatedId: id } = first;
    if (id !== undefined) guardGenerated(execution, form, routes);
    for (let i = 1; i < parts.length; i++) {
      const running = id === undefined ? runner.run(parts[i], options) : forced.run(runner, parts[i], options, id);
      const copy = await running.catch((error: Error) => {
        throw error instanceof SqlError && error.errno === Errno.DUPLICATE_KEY ? diverged(routes[0], routes[i]) : error;
      });
      if (effectOf(copy) !== effectOf(first)) throw diverged(routes[0], routes[i]);
      runner.release(copy);
    }
    return first;
  };
  lockWhatIsRead(execution, form, survey);
  return withParts(execution, survey, writeEach).finally(() => forced.closeSpoiled());
}

/**
 * Below REPEATABLE READ a write locks only the rows that it changes, so another could change what it reads between two
 * copies. Where that is only the table that it changes, and without a LIMIT, the copies' counts would tell.
 */
function lockWhatIsRead({ session }: Execution, { queries, limits }: WriteForm, { footprint }: Survey): void {
  const { state, transaction } = session;
  const { isolation } = transaction.current.type === 'none' ? new Terms(state) : transaction.current.terms;
  if (!isolation.startsWith('READ-')) return;
  if (commitsByItself(session)) {
    const others = state.nextTransactionSql.replace(isolationIn(state.nextTransactionSql), '').trim();
    state.set({ nextTransactionSql: `${REPEATABLE_READ} ${others}`.trimEnd() });
  } else if (queries || limits || footprint?.written?.some(({ write }) => write.rows.type === 'any'))
    throw copiesMayDiffer(
      `has a query, a join or a LIMIT whose rows are not locked at ${isolation.replace('-', ' ')}`,
      'Send it outside the transaction, or begin that at REPEATABLE READ',
    );
}

/** With the primary key last in its order, a LIMIT takes the same rows everywhere. */
function totalOrder({ statement }: Execution, { orders }: WriteForm, { primaryKey }: CopiedTables): Edit {
  if (primaryKey.length === 0)
    throw copiesMayDiffer(
      'has a LIMIT on rows without a total order',
      'Give the table a primary key, or leave LIMIT out',
    );
  const { at } = limitIn(statement);
  const columns = primaryKey.map((name) => quoteName(name, statement.mode.charset).toString('latin1'));
  return { start: at, end: at, sql: Buffer.from(`${orders ? ',' : ' ORDER BY'} ${columns.join(', ')} `, 'latin1') };
}

/** The other copies learn only the first id, and must be able to count on from it. */
function guardGenerated({ statement, session }: Execution, { selects }: WriteForm, routes: readonly OneRoute[]): void {
  if (selects || statement.command === Command.STMT_BULK_EXECUTE) {
    const cause = `generates ids for the rows of ${selects ? 'a query' : 'a bulk execute'}`;
    throw copiesMayDiffer(cause, 'Give the ids, or list the rows after VALUES');
  }
  const primaries = new Set(routes.map(({ target }) => session.context.clusters.get(target.cluster)?.appointed));
  if (primaries.size > 1 && [...primaries].some((server) => server && assignsIds(server)))
    throw copiesMayDiffer(
      'generates ids that Galera numbers',
      'Give the ids, or set wsrep_auto_increment_control = OFF',
    );
}

/** All that must be the same on each copy. Warnings may depend on the server. */
const effectOf = ({ affectedRows, generatedId, info, result }: Written): string =>
  [affectedRows, generatedId, countsIn(info).slice(0, -1), result?.rows.length].join();

function diverged(...routes: OneRoute[]): Refusal {
  const [first, other] = routes.map(({ target }) => {
    const chosen = target.shards?.at(0);
    return `${target.cluster}/${chosen ? ownName(chosen) : ''}`;
  });
  const message =
    `the statement did not do the same to the copies on ${first} and ${other}, and was rolled back. ` +
    'Unless another client was changing those rows, the copies have diverged: compare them with CHECKSUM TABLE on the servers, and load the wrong one again from a right one.';
  return new Refusal('copies_diverged', message);
}
