/** The order in which the rows of several shards are taken. */
import type { SortColumn } from '../../merge/ordered.js';
import { unmergeable } from '../../merge/refusals.js';
import { compareKeys, type Key, keyOf } from '../../merge/sort-keys.js';
import type { Feed, Feeds } from './feeds.js';

/** Takes the row that a feed's queue is at. It says whether it wants more, and may need time for that. */
export type Visit = (feed: Feed) => boolean | Promise<boolean>;

/**
 * Without an order, each shard gives this many rows in its turn. A server would hang up on a connection that went unread
 * for as long as the other shards of a large table take.
 */
const TURN = 4096;

export const interleave = (feeds: Feeds, columns: readonly SortColumn[], visit: Visit): Promise<void> =>
  columns.length > 0 ? sorted(feeds, columns, visit) : inTurns(feeds, visit);

async function inTurns(feeds: Feeds, visit: Visit): Promise<void> {
  const open = [...feeds.all];
  for (let at = 0, taken = 0; open.length > 0;) {
    const feed = open[(at %= open.length)];
    if (feed.behind) {
      at++;
      continue;
    }
    if (!feed.rows.ready && !(await feeds.more(feed))) {
      open.splice(at, 1);
      taken = 0;
      continue;
    }
    feed.rows.shift();
    const wanted = visit(feed);
    if (wanted !== true && !(await wanted)) return;
    // A part that waits for a connection may need this one's.
    if (++taken % TURN === 0 && open.every(({ sent, behind }) => sent || behind)) at++;
  }
}

interface Head {
  readonly feed: Feed;
  readonly keys: readonly Key[];
}

async function sorted(feeds: Feeds, columns: readonly SortColumn[], visit: Visit): Promise<void> {
  /** The next row of each shard. The last is the first in order, and of equal ones that of the earlier shard. */
  const heads: Head[] = [];
  const advance = (feed: Feed, previous?: Head): void => {
    feed.rows.peek();
    const row = feed.read();
    const keys = columns.map((column) => keyOf(column, row.cell(column.index), row.columns[column.index], row.binary));
    if (previous && compareKeys(keys, previous.keys, columns) < 0)
      throw unmergeable(
        'a shard whose rows are not in the order of their values, as with strings that differ only past max_sort_length, or random ones',
        'Raise that, sort by something else',
      );
    let [low, high] = [0, heads.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((compareKeys(keys, heads[middle].keys, columns) || feed.index - heads[middle].feed.index) < 0)
        low = middle + 1;
      else high = middle;
    }
    for (let i = heads.length; i > low; i--) heads[i] = heads[i - 1];
    heads[low] = { feed, keys };
  };
  for (const feed of feeds.all) if (await feeds.more(feed)) advance(feed);
  for (let head = heads.pop(); head; head = heads.pop()) {
    const { feed } = head;
    feed.rows.shift();
    const wanted = visit(feed);
    if (wanted !== true && !(await wanted)) return;
    if (feed.rows.ready || (await feeds.more(feed))) advance(feed, head);
  }
}
