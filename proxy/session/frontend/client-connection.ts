/** One client's connection, from the end of its login to its end: it runs the client's commands one at a time. */
import type { Settings } from '../../../config/settings.js';
import { countError } from '../../telemetry/counters.js';
import { log, logFault } from '../../telemetry/log.js';
import type { Message } from '../../wire/commands.js';
import { Command, HEADER_SIZE } from '../../wire/constants.js';
import { ProtocolError, Refusal, SqlError } from '../../wire/errors.js';
import type { Direction } from '../client/account.js';
import { Link, type LinkListener, Unreadable } from '../client/link.js';
import { internal, killed } from '../client/refusals.js';
import { Execution, type ExecutionHost } from '../execute/execution.js';
import { prepareTask } from '../local/own-statements.js';
import { gatherStandIns } from '../local/stand-ins.js';
import { releases } from '../local/transaction-control.js';
import type { Arrival } from '../login/gate.js';
import { Session } from '../session.js';
import type { Context } from '../state/context.js';
import { wrongArguments } from '../state/prepared-statements.js';
import type { ClientOptions } from '../state/profiles.js';
import { type Admitted, SessionState } from '../state/session-state.js';
import { answerPlan } from './answer-plan.js';
import { deferred, setOption, statementOf } from './commands.js';
import { type Authorities, changeUser, logIn, type SessionHost, resetConnection } from './new-session.js';
import { patienceOf, stalled } from './stalls.js';
import { TimeSlice } from './time-slice.js';

export interface ConnectionOwner extends Authorities {
  readonly context: Context;
  /** The proxy is stopping: a connection ends as soon as it is idle outside a transaction. */
  readonly draining: boolean;
  /** A coarse clock. */
  readonly now: number;
  remove(client: ClientConnection): void;
}

const codeOf = (error: SqlError): string | number => (error instanceof Refusal ? error.code : error.errno);
const countFailure = (error: SqlError): void =>
  countError(error instanceof Refusal ? 'proxy' : 'server', codeOf(error));

export class ClientConnection implements SessionHost, LinkListener, ExecutionHost {
  readonly id: number;
  readonly address: string;
  readonly port: number | undefined;
  readonly program: string | undefined;
  readonly connectedAt = Date.now();
  readonly link: Link;
  readonly answer = answerPlan;
  readonly gather = gatherStandIns;
  /** Absent until a server has accepted the login. */
  session: Session | undefined = undefined;
  /** Of the statement that the client is waiting for. */
  execution: Execution | undefined = undefined;
  commands = 0;
  busy = true;
  /** Resolves once the servers have let go of all that a closed connection held. */
  private released: Promise<void> | undefined = undefined;
  private release: (() => void) | undefined = undefined;
  private pumping = false;
  private slice: TimeSlice | undefined = undefined;
  /** When its last command ended, or the proxy last kept it waiting. */
  private activeAt: number;
  /** Set while an exchange waits for the client's next message. */
  private onMessage: (() => void) | undefined = undefined;

  constructor(
    private readonly owner: ConnectionOwner,
    arrival: Arrival,
  ) {
    this.id = arrival.id;
    this.address = arrival.address;
    this.port = arrival.port;
    this.program = arrival.program;
    this.activeAt = owner.now;
    const { settings, budget } = owner.context;
    this.link = new Link(arrival.socket, arrival, settings.limits, budget, this);
    this.link.receive(arrival.unread);
    this.perform(logIn(this, owner, arrival));
  }

  get closed(): boolean {
    return this.released !== undefined;
  }

  /** A client that the proxy does not read is not idle. */
  get idleSince(): number {
    return this.link.paused ? this.owner.now : this.activeAt;
  }

  get keepsConnectionSince(): number | undefined {
    const kept = this.session?.leases.all.filter((lease) => lease.held || this.busy) ?? [];
    return kept.length > 0 ? Math.min(...kept.map(({ connection }) => connection.busySince)) : undefined;
  }

  patienceIn(direction: Direction): number {
    return patienceOf(this.session, direction);
  }

  onGranted(): void {
    this.activeAt = this.owner.now;
    this.wake();
  }

  onStalled(direction: Direction): void {
    const refusal = stalled(direction, this.link.bufferedBytes, this.patienceIn(direction));
    if (!this.busy && !this.closed) this.link.sendError(this.link.nextSequence, refusal);
    this.disconnect(refusal, !this.busy);
  }

  wake(): void {
    if (!this.busy) this.pump();
    else if (this.onMessage) this.onMessage();
    else this.execution?.onDrain();
  }

  onGone(): void {
    void this.close();
  }

  /** The command is over, and the next may run. */
  finish(error?: SqlError): void {
    const { session, execution } = this;
    const control = execution?.statement.control;
    if (error && session && execution && !this.closed) {
      countFailure(error);
      this.reject(session, execution.sequence, error);
    }
    const last =
      !error && session && (control?.type === 'commit' || control?.type === 'rollback') && releases(control, session);
    this.busy = false;
    this.execution = undefined;
    this.activeAt = this.owner.now;
    this.link.finishCommand();
    if (this.closed) this.tearDown();
    else if (last || (this.owner.draining && !session?.transaction.open)) void this.close();
    else this.pump();
  }

  disconnect(cause: SqlError, silent = false): void {
    if (this.closed) return;
    const { id, address, execution } = this;
    countError('proxy', codeOf(cause));
    log.warn({ client: id, user: this.session?.state.user.name, address, cause: cause.message }, 'closed a client');
    const stage = execution?.current.attempt?.stage ?? 'delivered';
    if (!silent && stage === 'delivered') this.link.sendError(execution?.sequence ?? 1, cause);
    void this.close();
  }

  close(): Promise<void> {
    if (this.released) return this.released;
    const released = (this.released = new Promise<void>((resolve) => (this.release = resolve)));
    this.link.close();
    this.owner.gate.leave(this);
    this.session?.state.end();
    if (!this.busy) this.tearDown();
    this.session?.deferral?.interrupt(killed());
    this.execution?.abandon();
    this.onMessage?.();
    return released;
  }

  configure(settings: Settings): void {
    this.link.configure(settings.limits);
    const state = this.session?.state;
    if (state === undefined) return;
    const { name } = state.user;
    const user = this.owner.gate.current(state.user, this.address);
    if (user) state.setOptions({ user });
    else
      this.disconnect(new Refusal('user_removed', `the file no longer lets user "${name}" in from ${this.address}.`));
  }

  become(options: ClientOptions, admitted: Admitted): Session {
    const { context } = this.owner;
    const state = new SessionState(options, admitted);
    for (const before of this.session?.state.clusters ?? []) state.on(before.name).follow(before);
    this.session = new Session(this, context, state);
    this.link.noteLongData(0);
    if (this.closed) state.end();
    // The file may have changed while a server was asked.
    if (context.settings.users[state.user.name] !== state.user) this.configure(context.settings);
    return this.session;
  }

  async nextMessage(): Promise<Message> {
    for (;;) {
      if (this.closed) throw new Error('the client has left');
      const next = this.link.shift();
      if (next instanceof Unreadable) throw next.refusal;
      if (next) return next;
      await new Promise<void>((resolve) => (this.onMessage = resolve));
      this.onMessage = undefined;
    }
  }

  /** A loop, because most commands that the proxy answers itself finish before `dispatch` returns. */
  private pump(): void {
    if (this.pumping) return;
    this.pumping = true;
    try {
      while (!this.busy && this.session && !this.closed && this.link.ready && !this.slice?.over) {
        const next = this.link.startCommand();
        if (this.link.ready) (this.slice ??= new TimeSlice(() => this.pump())).begin();
        if (next instanceof Unreadable) {
          this.link.sendError(next.sequence + 1, next.refusal);
          this.disconnect(next.refusal, true);
          this.link.finishCommand();
        } else if (next) this.dispatch(this.session, next);
      }
    } catch (error) {
      this.fault(error as Error);
      this.finish();
    } finally {
      this.pumping = false;
    }
  }

  /** The connection is busy until `finish` is called, now or later. */
  private dispatch(session: Session, message: Message): void {
    this.busy = true;
    this.commands++;
    switch (message[HEADER_SIZE]) {
      case Command.QUIT:
        void this.close();
        return this.finish();
      case Command.SET_OPTION:
        return this.perform(setOption(session, message));
      case Command.RESET_CONNECTION:
        return this.perform(resetConnection(this, session, message));
      case Command.CHANGE_USER:
        return this.perform(changeUser(this, this.owner, session, message));
    }
    const sequence = message[3] + 1;
    const later = deferred(session, message);
    if (later === undefined) return this.execute(session, sequence, message, statementOf);
    later
      .then((read) => (this.closed ? this.finish() : this.execute(session, sequence, message, read)))
      .catch((error: Error) => (this.fault(error), this.finish()));
  }

  private execute(session: Session, sequence: number, message: Message, read: typeof statementOf): void {
    try {
      const statement = read(session, message);
      const prepared = statement?.prepares ? statement.prepared : undefined;
      this.execution = statement && new Execution(session, statement, this, prepared && prepareTask(session, prepared));
    } catch (thrown) {
      const error = thrown instanceof ProtocolError ? wrongArguments() : thrown;
      if (!(error instanceof SqlError)) throw error;
      countError('client', codeOf(error));
      this.reject(session, sequence, error);
    }
    if (this.execution?.statement.command !== Command.QUERY) this.link.noteLongData(session.statements.longDataBytes);
    if (this.execution) this.execution.start();
    else this.finish();
  }

  private reject(session: Session, sequence: number, error: SqlError): void {
    session.noteLocalReply(-1, error);
    this.link.sendError(sequence, error);
  }

  /** Keeps the connection busy until `work` is done. */
  private perform(work: Promise<void>): void {
    work.catch((error: Error) => this.fault(error)).finally(() => this.finish());
  }

  private fault(error: Error): void {
    logFault(error);
    this.disconnect(internal());
  }

  private tearDown(): void {
    const done = (): void => {
      this.link.output.afterHold(() => this.owner.remove(this));
      this.release?.();
    };
    this.session?.transaction.load.report();
    if (this.session?.leases.all.length) void this.session.leases.abandon().then(done, done);
    else done();
  }
}
