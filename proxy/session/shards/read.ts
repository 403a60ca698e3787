/** A read on several shards: each answers what it can alone, and the proxy merges their rows. */
import { numberFor } from '../../merge/conform.js';
import { planGrouping } from '../../merge/grouping.js';
import { Groups } from '../../merge/groups.js';
import type { Group } from '../../merge/measures.js';
import { planOrdered } from '../../merge/ordered.js';
import { type Query, resolve } from '../../merge/query.js';
import { unmergeable } from '../../merge/refusals.js';
import type { Counter, Select } from '../../merge/select.js';
import { mergeOf, type Strategy } from '../../merge/strategy.js';
import { NO_LIMIT, type Window, windowOf } from '../../merge/window.js';
import type { AcrossShards, ReadSpread } from '../../routing/route.js';
import { isWide } from '../../sql/charsets.js';
import { type Fragments, sql } from '../../sql/fragments.js';
import { Errno } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import type { SessionState } from '../state/session-state.js';
import { interleave, type Visit } from './interleave.js';
import { lanesFor } from './lanes.js';
import { adoptWarnings } from './parts.js';
import { Reading } from './reading.js';
import { MergedReply } from './reply.js';

export async function readAcrossShards(
  execution: Execution,
  { routes }: AcrossShards,
  spread: ReadSpread,
): Promise<void> {
  const { session, statement } = execution;
  const { select, strategy, counter } = mergeOf(statement, spread);
  if (strategy === 'groups' || counter) guardCharsets(session.state);
  const reply = new MergedReply(execution);
  let reading = new Reading(execution, routes, await lanesFor(session));
  try {
    if (select.page) reading = reading.paged(...(await findShares(execution, select.page, reading)));
    const selectLimit = session.state.effective.get('sql_select_limit');
    const window = windowOf(counter?.select ?? select, statement.values()[0], selectLimit);
    const read = { execution, select, spread, reading, reply, window };
    const found = await (counter
      ? passCount(read, counter, strategy)
      : strategy === 'rows'
        ? passRows(read)
        : passGroups(read));
    guardWeights(reading);
    session.state.diagnostics.noteRowCount(-1);
    reply.end(adoptWarnings(execution, reading.warned, select.countsAll ? found : Math.min(found, window.end)));
  } catch (error) {
    execution.reply.cancel();
    throw reading.blame(error);
  }
}

interface Read {
  readonly execution: Execution;
  readonly select: Select;
  readonly spread: ReadSpread;
  readonly reading: Reading;
  readonly reply: MergedReply;
  readonly window: Window;
}

const limitFor = ({ end, limited }: Window, countsAll: boolean): Fragments =>
  !limited ? [] : countsAll || end === Infinity ? NO_LIMIT : sql`LIMIT ${end}`;

/** Resolves with the number of rows that it has seen. */
async function passRows({ select, reading, reply, window }: Read): Promise<number> {
  const plan = await planOrdered(select, reading);
  let seen = 0;
  const visit: Visit = (feed) => {
    if (seen >= window.start && seen < window.end) reply.relay(feed, plan.added);
    return (++seen < window.end || select.countsAll) && reply.ready();
  };
  const feeds = await reading.read(plan.sql(limitFor(window, select.countsAll)), {
    endless: plan.sortColumns.length > 0 && (window.end === Infinity || select.countsAll),
    beforeWait: reply.pause,
    merge: (feeds) => interleave(feeds, plan.sortColumns, visit),
  });
  for (const feed of feeds) if (feed.done) reply.admit(feed, plan.added);
  return seen;
}

/** Likewise. */
async function passGroups(read: Read): Promise<number> {
  const { reply, window } = read;
  const { query, groups, all } = await combineGroups(read);
  const columns = reply.begin(query.definitions);
  for (const group of all.slice(window.start, window.end)) {
    reply.add(groups.cellsOf(group, columns));
    const ready = reply.ready();
    if (ready !== true) await ready;
  }
  return all.length;
}

/** Likewise. Its one row tells how many the query has. */
async function passCount(read: Read, { asks, select: { head, from } }: Counter, strategy: Strategy): Promise<number> {
  const { execution, select, reading, reply } = read;
  const { definitions } = await reading.describe(sql`${head}${from} LIMIT 0`);
  const { start, end } = windowOf(select, execution.statement.values()[0], undefined);
  const count =
    strategy === 'groups'
      ? (await combineGroups(read)).all.slice(start, end).length
      : (await findShares(execution, select, reading))[1].reduce((sum, taken) => sum + taken);
  const [column] = reply.begin(definitions);
  if (read.window.end > 0)
    reply.add([numberFor(`${asks === 'exists' ? Math.sign(count) : count}`, column, reading.binary)]);
  return 1;
}

async function combineGroups(read: Read): Promise<{ query: Query; groups: Groups; all: readonly Group[] }> {
  const { execution, select, spread, reading, reply, window } = read;
  const query = await resolve(select, reading);
  const plan = await planGrouping(query, spread.keyColumns, reading);
  const groups = new Groups(plan, execution.session.context.settings.limits.held_rows);
  const { binary } = reading;
  await reading.read(plan.partials.sql(limitFor(window, true)), {
    beforeWait: reply.pause,
    // In the shards' order, so that a sum of doubles is the same each time.
    async merge(feeds) {
      for (const feed of feeds.all)
        while (await feeds.more(feed))
          while (feed.rows.shift()) groups.add({ cells: feed.read().cells(), columns: feed.reader.columns, binary });
    },
  });
  if (groups.empty && plan.rowCount !== undefined) {
    const { columns, rows } = await reading.ask(plan.partials.sqlForNoRows());
    groups.add({ cells: rows[0], columns, binary });
  }
  return { query, groups, all: await groups.finish() };
}

/** Reads an inner query, to learn how many of each shard's rows its OFFSET skips, and how many its LIMIT takes. */
async function findShares(
  { statement }: Execution,
  page: Select,
  reading: Reading,
): Promise<[skipped: number[], taken: number[]]> {
  const window = windowOf(page, statement.values()[0], undefined);
  const plan = await planOrdered(page, reading);
  const [skipped, taken] = [0, 0].map(() => new Array<number>(reading.size).fill(0));
  let seen = 0;
  const visit: Visit = ({ index }) => {
    if (seen < window.end) (seen < window.start ? skipped : taken)[index]++;
    return ++seen < window.end;
  };
  // The session's sql_select_limit is not for an inner query.
  await reading.read(plan.sql(limitFor({ ...window, limited: true }, false)), {
    endless: window.end === Infinity,
    beforeWait: () => undefined,
    merge: (feeds) => interleave(feeds, plan.sortColumns, visit),
  });
  return [skipped, taken];
}

/** The proxy writes totals, and the inputs of formulas, in ASCII. */
function guardCharsets({ effective }: SessionState): void {
  if (['character_set_results', 'collation_connection'].some((name) => isWide(effective.get(name) ?? '')))
    throw unmergeable('a connection or results in UCS-2, UTF-16 or UTF-32', 'Use utf8mb4');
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
