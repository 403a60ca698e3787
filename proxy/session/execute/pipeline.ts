/**
 * Quick, small reads of several clients go down one replica connection in one write, which saves system calls on both
 * ends. A read that does not turn out plain, quick and small is run again on a connection of its own.
 */
import type { Connection, Setup } from '../../backend/connection.js';
import type { Pool } from '../../backend/pool.js';
import type { Server } from '../../cluster/server.js';
import { countSharedRead } from '../../telemetry/counters.js';
import type { Message } from '../../wire/commands.js';
import type { Placement } from '../plan/types.js';
import { type PipelineEligibility, QUICK_MS } from '../state/pipeline-eligibility.js';
import type { Attempt, Carrier } from './attempt.js';
import { hasCopy, setupFor } from './take.js';

/** One server thread works through a pipeline, so a longer one would add more delay than it saves. */
const LONGEST = 32;
/** With a single thread per server, cores idle while it and the proxy wait for each other. Reads past this are spread. */
const SHORT = 8;
const THREADS = 4;
const LARGEST_COMMAND = 4096;
const LOOK_INTERVAL = 20;
/** A pipeline is never idle, so one of quick reads has this many replies between two looks. */
const BRISK = LOOK_INTERVAL / QUICK_MS;
/** The connection goes back to its pool now and then, where its age and the pool's limits apply. */
const LOOKS_PER_LIFE = 50;

let pipelines: readonly Pipeline[] = [];
let watch: NodeJS.Timeout | undefined;

const eligibilityOf = (attempt: Attempt): PipelineEligibility => attempt.run.statement.traits.pipelining;

/** Whether a pipeline of this length takes one more read. Spreading uses no more than a quarter of a small pool. */
export const hasRoom = (length: number, pool: Pick<Pool, 'inFlight' | 'max'>): boolean =>
  length < SHORT || (length < LONGEST && length * Math.min(THREADS, pool.max / 4) <= pool.inFlight);

class Pipeline implements Carrier {
  looks = 0;
  /** In the order of their replies, those that were withdrawn included. */
  private attempts: Attempt[] = [];
  private open = true;
  /** Since the last look. A new pipeline has had less time, and gets the benefit of the doubt. */
  private replies = BRISK;
  private sluggish = false;
  private flushing = false;

  constructor(
    readonly server: Server,
    readonly connection: Connection,
  ) {
    pipelines = [...pipelines, this];
    // Replies that have come are read before the pipelines are judged: the proxy itself may have been the slow one.
    watch ??= setInterval(() => setImmediate(lookAtAll), LOOK_INTERVAL).unref();
  }

  takes(setup: Setup): boolean {
    const { connection } = this;
    const fits = connection.profile === setup.profile && connection.suits(setup) && connection.cleanup === 'none';
    return fits && hasRoom(this.attempts.length, this.server.pool) && this.looks < LOOKS_PER_LIFE;
  }

  add(attempt: Attempt, command: Message): void {
    if (this.attempts.push(attempt) > 1) this.server.pool.countPipelinedRead(1);
    this.connection.queue(command, attempt);
    if (this.flushing) return;
    this.flushing = true;
    setImmediate(this.flush);
  }

  onReply(attempt: Attempt): void {
    if (!this.open) return;
    this.replies++;
    this.shift();
    const plain = attempt.error === undefined && !attempt.warned && !attempt.stateChanged;
    const wanted = attempt.stage === 'running';
    if (attempt.stateChanged) this.connection.requireReset();
    if (plain && wanted) {
      countSharedRead();
      eligibilityOf(attempt).recordPipelined();
      attempt.report();
    } else {
      this.connection.stamps.clear();
      if (wanted) eligibilityOf(attempt).disqualify();
      attempt.withdraw();
    }
    if (this.attempts.length === 0) this.end();
  }

  onLost(): void {
    this.end();
  }

  onTooLarge(): void {
    if (this.open) eligibilityOf(this.attempts[0]).disqualify();
    this.giveUp(false);
  }

  /** It is given up if it has not moved since the last look, or has been sluggish twice in a row. */
  look(): void {
    const sluggish = this.replies < BRISK;
    if (this.open && (this.replies === 0 || (sluggish && this.sluggish))) {
      eligibilityOf(this.attempts[0]).suspect();
      if (this.replies > 0) eligibilityOf(this.attempts[0]).doubt();
      this.giveUp(true);
    }
    this.sluggish = sluggish;
    this.replies = 0;
    this.looks++;
  }

  /** The first read is slow or large. All start again alone, and the server is told to stop. */
  private giveUp(stalled: boolean): void {
    if (!this.open) return;
    const attempts = [...this.attempts];
    this.connection.requireClose();
    attempts.forEach((attempt, i) => attempt.withdraw(stalled && i === 0 ? performance.now() : undefined));
    this.end();
    this.server.canceller.kill(this.connection);
  }

  private readonly flush = (): void => {
    this.flushing = false;
    if (this.open) this.connection.flush();
  };

  private shift(): void {
    this.attempts.shift();
    if (this.attempts.length > 0) this.server.pool.countPipelinedRead(-1);
  }

  private end(): void {
    if (!this.open) return;
    this.open = false;
    while (this.attempts.length > 0) this.shift();
    pipelines = pipelines.filter((each) => each !== this);
    this.server.pool.release(this.connection);
  }
}

function lookAtAll(): void {
  if (pipelines.length === 0) watch = void clearInterval(watch);
  for (const pipeline of pipelines) pipeline.look();
}

/** A pipeline whose connection lacks nothing for a plain read, if it qualifies. The read must be sent at once. */
export function pipelineFor(plan: Placement): Pipeline | undefined {
  const { server, role } = plan;
  const { pool } = server;
  const { traits, facts, message, longData } = plan.statement;
  // A read that has the server to itself gains nothing.
  if (pool.inFlight === 0 || role !== 'replica' || !traits.pipelining.quick || !pool.settings.pool.share_reads) return;
  if (facts.foundRows !== 'returned' || facts.mayStall || longData || message.length > LARGEST_COMMAND) return;
  // Waiters are served in order, and a pipeline must empty for them to get its connection.
  const setup = setupFor(plan);
  const contested = pool.isContested(setup.profile);
  if (contested && pipelines.some((each) => each.server === server && each.looks > 0)) return undefined;
  for (const each of pipelines) {
    if (each.server === server && each.takes(setup) && hasCopy(plan, each.connection)) return each;
  }
  const connection = pool.take(setup);
  if (connection && hasCopy(plan, connection)) return new Pipeline(server, connection);
  return connection && void pool.release(connection);
}
