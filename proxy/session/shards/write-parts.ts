/** Runs the parts of one write in turn, and keeps what each has answered. */
import { ValueRefused } from '../../backend/align.js';
import type { Answer } from '../../backend/collector.js';
import type { Variables } from '../../backend/variables.js';
import { withRenames } from '../../routing/placement.js';
import type { OneRoute } from '../../routing/route.js';
import { withAnswers } from '../../sql/answers.js';
import { hasLongText, readLongText } from '../../threads/readers.js';
import type { OkSummary } from '../../wire/ok.js';
import type { Execution } from '../execute/execution.js';
import { type Consumer, Receiver } from '../execute/receiver.js';
import type { Lease } from '../lease/lease.js';
import { copiesMayDiffer, notSplittable } from '../plan/shard-writes.js';
import type { Placement } from '../plan/types.js';
import { queryMessage, type Statement } from '../state/statement.js';
import { allOrNothing, type Enlist } from './all-or-nothing.js';
import { InsertIds } from './insert-ids.js';
import { guardEngines, type Survey } from './write-survey.js';

/** Makes a part that runs with these variables. */
export type Part = (settings: Variables | undefined) => Statement;

export interface PartOptions {
  readonly settings?: Variables;
  /** It must not run at another time than the others. */
  readonly needsClock?: boolean;
  readonly beforeSend?: (lease: Lease, plan: Placement) => Promise<void> | undefined;
}

/** The reply to a part, or to the whole statement. */
export interface Written extends OkSummary {
  /** The first AUTO_INCREMENT value that was generated and stored. */
  readonly generatedId: string | undefined;
  /** Its SHOW WARNINGS. */
  readonly listed: Answer | undefined;
  /** For RETURNING. */
  readonly result: { readonly columns: readonly Buffer[]; readonly rows: readonly Buffer[] } | undefined;
}

export class PartRunner implements Consumer {
  private clock: Variables | undefined = this.survey.clock;
  private receiver = new Receiver();
  /** Bytes left for the rows of RETURNING. */
  private room = this.execution.session.context.settings.limits.held_rows;

  constructor(
    private readonly execution: Execution,
    private readonly survey: Survey,
    private readonly ids: InsertIds,
    private readonly enlist: Enlist,
  ) {}

  /** Rejects with the part's error. */
  async run(part: Part, options: PartOptions = {}): Promise<Written> {
    const { clock, ids } = this;
    const { settings, needsClock } = options;
    const receiver = (this.receiver = new Receiver(this));
    const beforeSend = async (lease: Lease, plan: Placement): Promise<void> => {
      guardEngines(plan.footprint);
      await this.enlist(lease);
      await options.beforeSend?.(lease, plan);
    };
    ids.beforePart();
    try {
      const statement = part(clock && settings ? clock.over(settings) : (clock ?? settings));
      await this.execution.runInner(statement, { type: 'receive', receiver, beforeSend });
    } catch (error) {
      if (!(error instanceof ValueRefused) || error.variable !== 'timestamp' || !clock) throw error;
      const cause = 'uses the time on a server that lets no session set it';
      if (needsClock) throw copiesMayDiffer(cause, 'Send the times as literals, or set secure_timestamp = NO');
      this.clock = undefined;
      return this.run(part, options);
    }
    const { ok, columns, warnings } = receiver;
    // The reply goes nowhere once the client has left.
    if (ok === undefined) throw this.execution.interruption ?? new Error('a part of a write has ended without a reply');
    const result = columns && { columns, rows: this.takeRows() };
    return { ...ok, generatedId: await ids.afterPart(ok, result !== undefined), listed: warnings, result };
  }

  /** The rows of the last part are not kept after all. */
  release({ result }: Written): void {
    for (const row of result?.rows ?? []) this.room += row.length;
  }

  onProgress(): void {
    if (this.receiver.rows.size <= this.room) return;
    this.room = -1;
    this.receiver.dropRows();
  }

  isFull(): boolean {
    return false;
  }

  private takeRows(): Buffer[] {
    this.onProgress();
    if (this.room < 0)
      throw notSplittable('returns more than limits.held_rows', 'Change fewer rows at a time, or raise the limit');
    const queue = this.receiver.rows;
    const rows: Buffer[] = [];
    // Nothing more is added to the queue, so its bytes stay where they are.
    while (queue.shift()) rows.push(queue.row.subarray(queue.start, queue.end));
    for (const row of rows) this.room -= row.length;
    return rows;
  }
}

/** Runs `work` all or nothing, and leaves LAST_INSERT_ID() as its reply says. */
export async function withParts(
  execution: Execution,
  survey: Survey,
  work: (runner: PartRunner) => Promise<Written>,
): Promise<Written> {
  const ids = await InsertIds.of(execution, survey.footprint);
  let written: Written | undefined;
  try {
    return (written = await allOrNothing(execution, (enlist) => work(new PartRunner(execution, survey, ids, enlist))));
  } finally {
    ids.finish(written?.generatedId);
  }
}

/** The client's own text. */
export const wholePart =
  ({ statement, session }: Execution, route: OneRoute): Part =>
  (settings) =>
    statement.asPart(route, session.context.router, settings);

/** Another text, which has these of the client's parameters. */
export async function partWith(
  execution: Execution,
  route: OneRoute,
  sql: Buffer,
  parameters: readonly number[],
): Promise<Part> {
  const { statement, session } = execution;
  const { router, settings: file } = session.context;
  const query = queryMessage(sql);
  const [, read] = hasLongText(query) ? await execution.unlessInterrupted(readLongText(query, statement, file)) : [];
  const target = withRenames(route.target, withAnswers(sql, read?.answers), statement.mode);
  const text = statement.withText(sql, parameters, router, read)({ ...route, target });
  return (settings) => text.asPart({ ...route, target }, router, settings);
}
