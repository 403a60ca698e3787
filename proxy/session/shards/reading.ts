/** The shards of one read, as its merge asks them things. */
import { DATA, type Informant, type Result } from '../../merge/query.js';
import { unmergeable } from '../../merge/refusals.js';
import { PAGE } from '../../merge/select.js';
import type { OneRoute } from '../../routing/route.js';
import { type Fragments, replaced, sql } from '../../sql/fragments.js';
import { countRetry } from '../../telemetry/counters.js';
import { stringValue } from '../../wire/bound-values.js';
import { columnInfo, RowReader } from '../../wire/cells.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import type { Receiver } from '../execute/receiver.js';
import type { Routed, Statement } from '../state/statement.js';
import { type Feed, Feeds } from './feeds.js';
import { findTorn, type Lanes } from './lanes.js';
import { partsOf, runPart } from './parts.js';

/** A shard has taken the client's statement, so one of these is about what the proxy has made of it. */
const MISREAD: readonly number[] = [
  Errno.SYNTAX,
  Errno.UNKNOWN_COLUMN,
  Errno.AMBIGUOUS_COLUMN,
  Errno.NOT_GROUPED,
  Errno.MIXED_WITH_AGGREGATE,
  Errno.MISPLACED_AGGREGATE,
  Errno.WRONG_OPERAND_COLUMNS,
  Errno.ILLEGAL_REFERENCE,
  Errno.MIXED_COLLATIONS,
];

export interface Consumption {
  readonly endless?: boolean;
  readonly beforeWait: () => void;
  readonly merge: (feeds: Feeds) => Promise<void>;
}

async function isWhole(feeds: Feeds): Promise<boolean> {
  if (!(await feeds.allAnswering())) return false;
  const torn = findTorn(feeds.all.map(({ receiver }) => receiver));
  if (torn !== undefined) countRetry(torn, 'torn_read');
  return torn === undefined;
}

export class Reading implements Informant {
  readonly mode = this.execution.statement.mode;
  readonly binary = this.execution.statement.executes;
  /** The parts whose warnings are the statement's. */
  readonly warned: Receiver[] = [];
  private described = false;

  /** `pages` are, for each route, what stands for the LIMIT of a derived table. */
  constructor(
    private readonly execution: Execution,
    private readonly routes: readonly OneRoute[],
    private readonly lanes: Lanes,
    private readonly pages?: readonly Fragments[],
  ) {}

  /** Only those shards that have rows on the page. */
  paged(skipped: readonly number[], taken: readonly number[]): Reading {
    const needed = [...this.routes.keys()].filter((i) => taken[i] > 0);
    const indexes = needed.length > 0 ? needed : [0];
    const pages = indexes.map((i) => sql`LIMIT ${skipped[i]}, ${taken[i]}`);
    return new Reading(
      this.execution,
      indexes.map((i) => this.routes[i]),
      this.lanes,
      pages,
    );
  }

  get size(): number {
    return this.routes.length;
  }

  /**
   * Sends a statement to every shard, and ends the parts however `merge` ends. If the shards of a cluster may show only a
   * part of some transaction, it is sent again with a lane for each cluster; but not for an `endless` sorted merge, which
   * would then have to hold all its rows.
   */
  async read(statement: Fragments, { endless, beforeWait, merge }: Consumption): Promise<readonly Feed[]> {
    const { execution, routes, pages } = this;
    const start = (lanes: Lanes): Feeds => {
      const parts = pages
        ? routes.flatMap((route, i) => partsOf(execution, replaced(statement, PAGE, pages[i]), [route]))
        : partsOf(execution, statement, routes);
      return new Feeds(execution, parts as Routed[], lanes, beforeWait);
    };
    const shareCluster = new Set(routes.map(({ target }) => target.cluster)).size < routes.length;
    let feeds = start(this.lanes);
    try {
      const checked = this.lanes === 'shard' && shareCluster && !endless && !execution.statement.facts.locksRows;
      if (checked && !(await isWhole(feeds))) {
        await feeds.withdraw();
        feeds = start('cluster');
      }
      await merge(feeds);
    } catch (error) {
      await feeds.withdraw().catch(() => undefined);
      throw error;
    }
    await feeds.end();
    this.warned.push(...feeds.all.map(({ receiver }) => receiver));
    return feeds.all;
  }

  async describe(statement: Fragments): Promise<Result> {
    const result = await this.ask(statement);
    this.described = true;
    return result;
  }

  async ask(question: Fragments, data?: string): Promise<Result> {
    const receiver = await runPart(this.execution, this.partFor(question, data));
    if (data !== undefined) this.warned.push(receiver);
    const { columns: definitions = [], rows: queue } = receiver;
    const reader = new RowReader(definitions.map(columnInfo), this.binary);
    const rows = reader.drain(queue);
    receiver.dropRows();
    return { definitions, columns: reader.columns, rows };
  }

  /** The error for the client. */
  blame(error: unknown): unknown {
    const misread =
      this.described && error instanceof SqlError && !(error instanceof Refusal) && MISREAD.includes(error.errno);
    return misread
      ? unmergeable(
          `a form that fails once it is taken apart (error ${error.errno})`,
          'Check that all shards have the same tables, write it more simply',
        )
      : error;
  }

  /** Bound data keeps the text of a prepared statement the same, so that its server can keep it. */
  private partFor(question: Fragments, data = ''): Statement {
    const text = replaced(question, PAGE, ['LIMIT 0']);
    const own = new Map([[DATA, stringValue(data)]]);
    return partsOf(this.execution, this.binary ? text : replaced(text, DATA, [`'${data}'`]), [this.routes[0]], own)[0];
  }
}
