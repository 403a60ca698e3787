/** A read on several shards: each answers what it can alone, and the proxy merges their rows. */
import { planGrouping } from '../../merge/grouping.js';
import { Groups } from '../../merge/groups.js';
import { planOrdered } from '../../merge/ordered.js';
import { resolve } from '../../merge/query.js';
import { unmergeable } from '../../merge/refusals.js';
import type { Select } from '../../merge/select.js';
import { mergeOf } from '../../merge/strategy.js';
import { NO_LIMIT, type Window, windowOf } from '../../merge/window.js';
import type { AcrossShards, ReadSpread } from '../../routing/route.js';
import { type Fragments, sql } from '../../sql/fragments.js';
import { Errno } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import type { Session } from '../session.js';
import { ALL_VARIABLES, Unsaved } from '../state/unsaved.js';
import type { Feeds } from './feeds.js';
import { interleave } from './interleave.js';
import { adoptWarnings } from './parts.js';
import { Reading } from './reading.js';
import { Reply } from './reply.js';

/** What a statement, or a view behind it, may read off another connection. */
const PORTABLE = Unsaved.INSERT_ID | Unsaved.ROLE | ALL_VARIABLES;

export async function readAcrossShards(
  execution: Execution,
  { routes }: AcrossShards,
  spread: ReadSpread,
): Promise<void> {
  const { session, statement } = execution;
  const { select, strategy } = mergeOf(statement, spread);
  const reply = new Reply(execution);
  let reading = new Reading(execution, routes, await mayRunApart(session));
  try {
    if (select.page) reading = await findPage(execution, select.page, reading);
    const window = windowOf(select, statement.values()[0], session.state.effective.get('sql_select_limit'));
    const read = { execution, select, reading, reply, window };
    const found = await (strategy === 'rows' ? passRows(read) : combineGroups(read, spread));
    guardWeights(reading);
    session.state.diagnostics.noteRowCount(-1);
    reply.end(adoptWarnings(execution, reading.warned, select.countsAll ? found : Math.min(found, window.end)));
  } catch (error) {
    reply.cancel();
    throw reading.blame(error);
  }
}

/** Whether any connections will do. Otherwise the parts take turns on those of the session's transaction or pins. */
async function mayRunApart({ state, transaction, leases }: Session): Promise<boolean> {
  if (transaction.open || !state.autocommit || state.nextTransactionSql !== '') return false;
  for (const lease of leases.all) if (lease.unsaved.owed & PORTABLE && !lease.held) await lease.saveAside(PORTABLE);
  return !leases.all.some((lease) => lease.held);
}

interface Read {
  readonly execution: Execution;
  readonly select: Select;
  readonly reading: Reading;
  readonly reply: Reply;
  readonly window: Window;
}

/** Ends the parts, however `merge` ends. */
async function consume(feeds: Feeds, merge: () => Promise<void>): Promise<void> {
  await merge().catch((error: unknown) => feeds.abort(error));
  await feeds.end();
}

const limitFor = ({ end, limited }: Window, countsAll: boolean): Fragments =>
  !limited ? [] : countsAll || end === Infinity ? NO_LIMIT : sql`LIMIT ${end}`;

/** Resolves with the number of rows that it has seen. */
async function passRows({ select, reading, reply, window }: Read): Promise<number> {
  const plan = await planOrdered(select, reading);
  const feeds = reading.start(plan.sql(limitFor(window, select.countsAll)), reply.pause);
  let seen = 0;
  await consume(feeds, () =>
    interleave(feeds, plan.sortColumns, (feed) => {
      if (seen >= window.start && seen < window.end) reply.relay(feed, plan.added);
      return (++seen < window.end || select.countsAll) && reply.ready();
    }),
  );
  for (const feed of feeds.all) if (feed.done) reply.admit(feed, plan.added);
  return seen;
}

/** Likewise. */
async function combineGroups({ execution, select, reading, reply, window }: Read, spread: ReadSpread): Promise<number> {
  const query = await resolve(select, reading);
  const plan = await planGrouping(query, spread.keyColumns, reading);
  const groups = new Groups(plan, execution.session.context.settings.limits.held_rows);
  const { binary } = reading;
  const feeds = reading.start(plan.partials.sql(limitFor(window, true)), reply.pause);
  await consume(feeds, async () => {
    // In the shards' order, so that a sum of doubles is the same each time.
    for (const feed of feeds.all)
      while (await feeds.more(feed))
        while (feed.rows.shift()) groups.add({ cells: feed.read().cells(), columns: feed.reader.columns, binary });
  });
  if (groups.empty && plan.rowCount !== undefined) {
    const { columns, rows } = await reading.ask(plan.partials.sqlForNoRows());
    groups.add({ cells: rows[0], columns, binary });
  }
  const all = await groups.finish();
  const columns = reply.begin(query.definitions);
  for (const group of all.slice(window.start, window.end)) {
    reply.add(groups.cellsOf(group, columns));
    const ready = reply.ready();
    if (ready !== true) await ready;
  }
  return all.length;
}

/** Reads a derived table with a LIMIT, to learn which of each shard's rows are in it. */
async function findPage({ statement }: Execution, page: Select, reading: Reading): Promise<Reading> {
  const window = windowOf(page, statement.values()[0], undefined);
  const plan = await planOrdered(page, reading);
  const feeds = reading.start(plan.sql(limitFor(window, false)), () => undefined);
  const [skipped, taken] = [0, 0].map(() => new Array<number>(reading.size).fill(0));
  let seen = 0;
  await consume(feeds, () =>
    interleave(feeds, plan.sortColumns, ({ index }) => {
      if (seen < window.end) (seen < window.start ? skipped : taken)[index]++;
      return ++seen < window.end;
    }),
  );
  return reading.paged(skipped, taken);
}

/** A weight that does not fit into a packet comes as NULL, with a warning. */
function guardWeights({ warned }: Reading): void {
  const messages = warned.flatMap(({ warnings }) => warnings?.rows ?? []);
  if (
    messages.some(
      ([, code, text]) =>
        Number(code?.toString()) === Errno.RESULT_TRUNCATED && /weight_string/.test(`${text?.toString()}`),
    )
  )
    throw unmergeable('a string whose weight is longer than max_allowed_packet', 'Sort or group by a part of it');
}
