/** Takes one statement from its plan to the end of its reply, with as many attempts as are safe. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionLost } from '../../backend/collector.js';
import { WentSilent } from '../../backend/connection.js';
import type { Loss } from '../../cluster/server.js';
import { learnZones } from '../../cluster/zones.js';
import type { SqlError } from '../../wire/errors.js';
import { Fatal, killed, partLost } from '../client/refusals.js';
import { announce, endCommit } from '../lease/commits.js';
import { inspect } from '../lease/inspect.js';
import { learn, supersede } from '../lease/learn.js';
import { type Lease, PIPELINED } from '../lease/lease.js';
import { lacksState, outgoingNow, restoreOutgoing, restoreState } from '../lease/restore.js';
import type { Edit } from '../lease/run.js';
import { plan as planFor } from '../plan/plan.js';
import { setUpOccasion } from '../plan/set-up.js';
import type { History, Local, Placement, Plan } from '../plan/types.js';
import type { Session } from '../session.js';
import type { Statement } from '../state/statement.js';
import { follow } from '../transaction/follow.js';
import { Attempt, type AttemptOwner } from './attempt.js';
import { offerToCache } from './cache.js';
import { causeOf, compareSnapshots, confirm, needsConfirming, settle } from './conclude.js';
import { OwnReply } from './own-reply.js';
import { pipelineFor } from './pipeline.js';
import type { Receiver } from './receiver.js';
import { record } from './record.js';
import { mayRunAgain, recover, type Recovery } from './recover.js';
import { remember } from './remember.js';
import {
  acquire,
  isPlainRead,
  lastLook,
  leaseOn,
  PAUSE,
  provenMark,
  requirePrimary,
  takeNow,
  testIfStale,
  waitFor,
} from './take.js';

export interface ExecutionHost {
  /** Answers a statement that needs no server, or several. */
  readonly answer: (execution: Execution, plan: Local) => Promise<void> | undefined;
  /** Finds what must stand in for parts of a statement's text on the server of `plan`. */
  readonly gather: (execution: Execution, plan: Placement) => Promise<readonly Edit[]>;
  /** The client has had its reply, or is yet to be told of `error`. */
  finish(error: SqlError | undefined): void;
}

/** What an execution does in place of sending its statement, or of passing the reply to the client. */
export type Task =
  /** It stops at the plan that the statement would now run by. */
  | { readonly type: 'explain'; onPlan(plan: Plan): void }
  /** It does other work on the connection that the statement would get, in the session's state. */
  | { readonly type: 'work'; onLease(lease: Lease, plan: Placement): Promise<void> }
  /** `beforeSend` runs once the connection is in the session's state and transaction. */
  | {
      readonly type: 'receive';
      readonly receiver: Receiver;
      beforeSend?(lease: Lease, plan: Placement): Promise<void>;
    };

/** `yield` is `await` without its cost: the steps go on at once unless given a promise, or an attempt to wait for. */
type Steps<T> = Generator<Promise<unknown> | Attempt | undefined, T, unknown>;

function* result<T>(promise: Promise<T>): Steps<T> {
  return (yield promise) as T;
}

const WAITS = new Set<Plan['type']>(['wait', 'save', 'zones', 'commit', 'catch_up']);

const ANSWERS = new Set<Plan['type']>(['local', 'begin_snapshots', 'show', 'each', 'across', 'recall', 'cached']);

const isFinal = (plan: Plan): boolean => (plan.type === 'server' ? plan.inspects !== 'route' : !WAITS.has(plan.type));

const NO_HISTORY: History = {};
const NO_EXECUTIONS: readonly Execution[] = [];
const DONE: Recovery = { type: 'done' };
/** Most statements end sooner than a KILL would reach them. */
const GRACE = 100;

export class Execution implements AttemptOwner {
  /** Why it is to stop: a KILL, a time limit, the client's leaving. */
  interruption: SqlError | undefined = undefined;
  /** How far the present try has come. */
  plan: Plan | undefined = undefined;
  attempt: Attempt | undefined = undefined;
  private lease: Lease | undefined = undefined;
  private steps: Steps<Recovery> | undefined = undefined;
  private history = NO_HISTORY;
  /** The statements that run on its behalf. */
  private inner = NO_EXECUTIONS;
  /** Those of them whose replies it has had the use of. */
  parts: Receiver[] | undefined = undefined;
  private ownReply: OwnReply | undefined = undefined;
  private stopWaiting: ((error: SqlError) => void) | undefined = undefined;
  /** A KILL is on its way to the server. The connection must run nothing else until it has arrived. */
  private fence: Promise<void> | undefined = undefined;

  constructor(
    readonly session: Session,
    readonly statement: Statement,
    private readonly host: ExecutionHost,
    private readonly task?: Task,
  ) {}

  /** The one that is at work. */
  get current(): Execution {
    return this.inner.at(0)?.current ?? this;
  }

  /** The number of the reply's next packet, unless a server's reply is being relayed. */
  get sequence(): number {
    return (this.ownReply ?? this.statement).sequence;
  }

  get reply(): OwnReply {
    return (this.ownReply ??= new OwnReply(this.session.client.link.output, this.statement.sequence));
  }

  /** Whether it, or a statement that runs on its behalf, can get a connection only once another is given back. */
  get waitsForFullPool(): boolean {
    const { plan, lease, inner, session } = this;
    const waits = plan?.type === 'server' && !lease && plan.server.pool.isExhausted(session.state.user.name);
    return waits || inner.some((each) => each.waitsForFullPool);
  }

  /** Since when the client has taken none of the reply. */
  get stalledSince(): number | undefined {
    return this.ownReply?.stalledSince ?? this.attempt?.pausedSince;
  }

  start(): void {
    this.steps = this.run();
    this.resume();
  }

  /** A statement's whole way. What it throws goes to `recover`, and each retry runs it again from the top. */
  private *run(): Steps<Recovery> {
    const { session, statement, history } = this;
    const receiver = this.task?.type === 'receive' ? this.task.receiver : undefined;
    const task = receiver ? undefined : this.task;
    const { transaction } = session;
    if (this.interruption) throw this.interruption;

    // Plan.
    let plan = (this.plan = planFor(statement, session, history));
    while (task?.type === 'explain' && 'next' in plan) plan = plan.next;
    if (task?.type === 'explain' && isFinal(plan)) return (task.onPlan(plan), DONE);
    if (plan.type !== 'server') return yield* this.withoutConnection(plan);

    // Take a connection. The server may have to describe the tables first.
    const plain = isPlainRead(plan) && !history.downed;
    const pipeline = plain && !history.alone ? pipelineFor(plan) : undefined;
    const ready = pipeline ? leaseOn(plan, pipeline.connection, PIPELINED) : takeNow(plan, plain);
    const lease = (this.lease = ready ?? (yield* result(acquire(plan, this.unlessInterrupted.bind(this)))));
    if (plan.inspects) {
      const next = yield* this.describe(lease, plan);
      if (next === undefined) return { type: 'retry', history: this.history };
      this.plan = plan = next;
    }
    if (lease.replica && plan.pooled)
      plan.cluster.noteRead(lease.server, plan.need, plan.statement.route.group, statement.arrivedAt);

    // A long reply could not be taken back. What a replica has refused is likely to get the primary's own error.
    if (plan.pastSnapshot === 'unchanged' && !history.primaryOnly) yield compareSnapshots(plan);

    // Restore what it lacks. A borrowed or pipelined one lacks nothing.
    const reached = plan.cluster.settings.keeps_journal ? provenMark(lease) : lease.server.reached;
    const irrevocable = plan.fresh && !statement.traits.repeatable && !task;
    if (lease.state.type === 'active') {
      // A server that was dead already must not count as the second that a read has taken down.
      if (irrevocable || history.downed) yield testIfStale(lease, history.downed !== undefined);
      supersede(lease, plan);
      const startSql = task || statement.facts.decidesXa ? undefined : transaction.startSql(lease, plan);
      const started = lacksState(lease, plan) && (yield* result(restoreState(lease, plan, startSql)));
      if (this.interruption) throw this.interruption as SqlError;
      if (task?.type === 'work') return (yield task.onLease(lease, plan), DONE);
      if (statement.facts.decidesXa) yield requirePrimary(lease);
      if (!started && transaction.needsStart(lease, plan)) yield transaction.start(lease, plan);
    }
    const outgoing = outgoingNow(lease, plan) ?? (yield* result(restoreOutgoing(lease, plan)));
    if (this.task?.type === 'receive') yield this.task.beforeSend?.(lease, plan);
    if (!lease.replica) yield announce(lease, plan, transaction.open || !session.state.autocommit);
    if (irrevocable) yield lastLook(lease);
    if (this.interruption) throw this.interruption as SqlError;
    if (lease.state.type === 'ended') throw new ConnectionLost('it ended before the statement was sent');

    // Send it, and relay all of the reply but its end.
    const occasion = statement.traits.setUpReads && setUpOccasion(plan.statement, session);
    const attempt = (this.attempt = new Attempt(this, plan, lease, reached, pipeline, receiver));
    yield attempt.send(outgoing);
    const recovery = attempt.failure && (yield* this.afterFailure(attempt, attempt.failure));
    if (recovery && recovery.type !== 'done') return recovery;

    if (plan.pastSnapshot && !attempt.error) {
      attempt.hold();
      yield compareSnapshots(plan);
    }

    // Learn what it has left, and answer.
    learn(attempt);
    if (needsConfirming(attempt)) {
      attempt.hold();
      yield this.fence;
      yield confirm(attempt);
    }
    if (receiver?.ok?.warnings) receiver.noteWarnings(yield* result(lease.connection.query('SHOW WARNINGS')));
    const reply = occasion && attempt.unsentReply;
    const cause = attempt.error && causeOf(attempt, this.interruption);
    attempt.deliver(cause);
    if (!statement.fetches) record(attempt, history.suspectedAt);

    // Follow the transaction. `end` then keeps the connection, parks it or gives it back.
    if (this.fence) yield this.fence;
    const settling = (attempt.error || lease.unsaved.urgent !== 0 ? settle : follow)(transaction, attempt);
    if (settling) yield settling;
    if (occasion && reply) yield remember(attempt, occasion, reply);
    if (plan.cacheKey !== undefined) yield offerToCache(attempt, plan.cacheKey);
    return attempt.error && statement.own ? { type: 'error', error: cause ?? attempt.error } : DONE;
  }

  /** Asks about its tables and plans again. Absent if it cannot go on with this lease. */
  private *describe(lease: Lease, plan: Placement): Steps<Placement | undefined> {
    if (plan.fresh && !lease.replica) yield testIfStale(lease, false);
    const footprint = yield* result(inspect(lease, plan));
    this.history = { ...this.history, inspected: lease.server, footprint };
    const next = planFor(this.statement, this.session, this.history);
    return this.task?.type !== 'explain' && next.type === 'server' && next.lease === lease ? next : undefined;
  }

  private *afterFailure(attempt: Attempt, failure: Error): Steps<Recovery> {
    const mayBeKill = failure instanceof ConnectionLost && !(failure instanceof WentSilent);
    if (!mayBeKill || attempt.carrier || this.interruption || !mayRunAgain(attempt)) return this.recover(failure);
    attempt.hold();
    return this.recover(failure, yield* result(attempt.lease.server.explainLoss(this.statement.arrivedAt)));
  }

  private *withoutConnection(plan: Exclude<Plan, Placement>): Steps<Recovery> {
    let { history } = this;
    if (plan.type === 'refuse') throw plan.fatal ? new Fatal(plan.refusal) : plan.refusal;
    if (plan.type === 'wait') history = yield* result(this.unlessInterrupted(waitFor(plan, history)));
    else if (plan.type === 'catch_up')
      history = { ...history, caughtUp: yield* result(this.unlessInterrupted(plan.cluster.outside.catchUp())) };
    else if (plan.type === 'gather')
      history = { ...history, standIns: yield* result(this.host.gather(this, plan.next)) };
    else if (plan.type === 'zones') {
      yield this.unlessInterrupted(learnZones(plan.cluster, plan.zones));
      history = { ...history, zonesAsked: true };
    } else if (plan.type === 'commit')
      yield this.unlessInterrupted(Promise.race([plan.pending.ended, sleep(plan.until - performance.now())]));
    else yield plan.type === 'save' ? plan.lease.saveAside() : this.host.answer(this, plan);
    return ANSWERS.has(plan.type) ? DONE : { type: 'retry', history };
  }

  /** Goes on with the steps, until they wait or are over. */
  resume(value?: unknown, thrown?: Error): void {
    const steps = this.steps as Steps<Recovery>;
    let next: Recovery;
    try {
      let step = thrown ? steps.throw(thrown) : steps.next(value);
      while (step.value === undefined) step = steps.next();
      if (step.value === this.attempt) return;
      if (!step.done)
        return void (step.value as Promise<unknown>).then(this.resume.bind(this), this.resume.bind(this, undefined));
      next = step.value;
    } catch (error) {
      next = this.recover(error as Error);
    }
    this.end(next);
  }

  /**
   * Runs a statement of the proxy's own, or plans one. Rejects with its error. Those that run at the same time need a
   * `session` each.
   */
  runInner(statement: Statement, task?: Task, session = this.session): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      if (this.interruption) throw this.interruption;
      const { answer, gather } = this.host;
      const finish = (error: SqlError | undefined): void => {
        this.inner = this.inner.filter((each) => each !== inner);
        if (error) reject(error);
        else resolve();
      };
      const inner = new Execution(session, statement, { answer, gather, finish }, task);
      this.inner = [...this.inner, inner];
      if (task?.type === 'receive') (this.parts ??= []).push(task.receiver);
      inner.start();
    });
  }

  /** The client has read or sent something, or a receiver has room again. */
  onDrain(): void {
    this.attempt?.onDrain();
    for (const inner of this.inner) inner.onDrain();
    this.ownReply?.onDrain();
  }

  unlessInterrupted<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.stopWaiting = reject;
      if (this.interruption) reject(this.interruption);
      promise.then(resolve, reject);
    });
  }

  /** Resolves once a server that has the statement, or is preparing for it, has been told. */
  async interrupt(error: SqlError): Promise<void> {
    this.stop(error);
    if (this.inner.length > 0) return this.interruptInner(error);
    const { lease, attempt } = this;
    if (attempt?.carrier) return attempt.withdraw();
    if (lease === undefined || this.fence) return;
    // The questions of a save may still be unanswered when the statement has ended.
    const running = (): boolean => lease.connection.waiting && (!attempt || attempt.stage === 'running');
    if (!running()) return;
    const { told, over } = lease.server.canceller.cancel(lease.connection, running);
    this.fence = over.then(() => (this.fence = undefined));
    await told;
  }

  /** Likewise for the statements that run on its behalf, while it goes on itself. */
  async interruptInner(error: SqlError): Promise<void> {
    await Promise.all(this.inner.map((inner) => inner.interrupt(error)));
  }

  /**
   * The client has gone. Its statement keeps its place in the pool for as long as the server works on it. As on a plain
   * server, a write that commits by itself runs to its end; anything else is stopped.
   */
  abandon(): void {
    this.stop(killed());
    if (this.inner.length > 0) return this.inner.forEach((inner) => inner.abandon());
    const { attempt, session } = this;
    if (attempt?.carrier) return attempt.withdraw();
    if (attempt?.stage === 'running') {
      const commits = this.statement.traits.mayWrite && !session.transaction.open && session.state.autocommit;
      if (!attempt.drain() || commits) return;
    }
    void sleep(GRACE, undefined, { ref: false }).then(() => this.interrupt(killed()));
  }

  private stop(error: SqlError): void {
    this.interruption ??= error;
    this.stopWaiting?.(this.interruption);
  }

  private recover(error: Error, loss?: Loss): Recovery {
    const { attempt } = this;
    const plan = this.plan?.type === 'server' ? this.plan : undefined;
    // A part whose rows have been used cannot start again, but the reply that they went into can still end in an error.
    const used =
      attempt?.receiver?.begun && error instanceof ConnectionLost ? partLost(attempt.lease.server, error) : undefined;
    const interruption = this.interruption ?? used;
    const begun = attempt?.begun && !used;
    const stage = !attempt ? 'unsent' : attempt.stage === 'delivered' ? 'answered' : begun ? 'begun' : 'sent';
    return recover({ error, stage, plan, member: this.lease?.member ?? false, interruption, loss }, this.history);
  }

  /** After each run of the steps. */
  private end(next: Recovery): void {
    const { lease, attempt, fence } = this;
    if (attempt?.stage !== 'delivered') attempt?.discard();
    if (fence) return void fence.then(() => this.end(next));
    if (lease?.committing) endCommit(lease);
    this.plan = this.lease = this.attempt = undefined;
    if (next.type === 'disconnect') {
      // Nobody knows what state it is in.
      lease?.connection.requireClose();
      this.session.client.disconnect(next.error, next.silent);
    }
    if (attempt?.stage === 'delivered') lease?.rest();
    else lease?.giveBack();
    if (next.type !== 'retry') return this.host.finish(next.type === 'done' ? undefined : next.error);
    this.history = next.history;
    if (next.pause) setTimeout(() => this.start(), PAUSE);
    else this.start();
  }
}
