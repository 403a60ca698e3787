/**
 * Ends waits for replies that will never come, as after a firewall has dropped a connection. A slow statement is as silent
 * as that, so the server is asked on another connection whether it is still at work.
 */
import { log } from '../telemetry/log.js';
import type { Connection } from './connection.js';
import type { Pool } from './pool.js';
import type { Threads, ThreadState } from './threads.js';

/** Those that are due within one step share a login. */
const STEP = 500;
const LONGEST_GAP = 30_000;
/** A thread shows as idle while it receives a command. This many bytes a millisecond is the slowest link allowed for. */
const SLOWEST_UPLOAD = 10;
const LONGEST_UPLOAD = 900_000;
/** Likewise while its command is queued in a thread pool. */
const LONGEST_QUEUE = 60_000;

/** A time in which a connection has owed a reply and sent nothing. */
interface Silence {
  readonly heard: number;
  readonly since: number;
  due: number;
  /** The server has said that it is not at work. */
  abandoned: boolean;
  /** Its statement is to stop, so nothing is lost by giving it up early. */
  cancelled: boolean;
}

export class Watchdog {
  private readonly silences = new WeakMap<Connection, Silence>();
  private nextStep = 0;

  constructor(
    private readonly pool: Pool,
    private readonly threads: Pick<Threads, 'look'>,
  ) {}

  check(now: number): void {
    if (now < this.nextStep) return;
    this.nextStep = now + STEP;
    for (const connection of this.pool.connections) {
      const silence = this.silenceOf(connection, now);
      if (silence && now >= silence.due) void this.ask(connection, silence);
    }
  }

  /** Its statement has been killed, and has not ended. */
  hurry(connection: Connection): void {
    const silence = this.silenceOf(connection, performance.now());
    if (silence === undefined || silence.cancelled) return;
    silence.cancelled = true;
    if (silence.due < Infinity) silence.due = 0;
  }

  /** What has dropped one connection has probably dropped those that were as quiet. Finding each by itself would take long. */
  onSilent({ idleSince: quietSince, busySince }: Connection): void {
    for (const connection of this.pool.connections) {
      if (connection.place === 'free' && connection.idleSince <= Math.max(quietSince, busySince)) connection.close();
    }
  }

  private silenceOf(connection: Connection, now: number): Silence | undefined {
    const { heard } = connection;
    if (!connection.waiting || connection.paused) return void this.silences.delete(connection);
    let silence = this.silences.get(connection);
    if (silence?.heard !== heard) {
      const due = now + this.pool.settings.pool.connect_timeout;
      this.silences.set(connection, (silence = { heard, since: now, due, abandoned: false, cancelled: false }));
    }
    return silence;
  }

  private async ask(connection: Connection, silence: Silence): Promise<void> {
    silence.due = Infinity;
    const state = await this.threads.look(connection).catch((): ThreadState => 'hidden');
    const now = performance.now();
    if (this.silenceOf(connection, now) !== silence) return;
    const length = now - silence.since;
    const { cancelled } = silence;
    const abandoned = length >= excuse(state, connection, cancelled);
    if (abandoned && silence.abandoned) return this.giveUp(connection, length);
    silence.abandoned = abandoned;
    // The reply may be on its way. After a loss, TCP sends it again within as long as it has been missing.
    const nothingToLose = cancelled || connection.tenant?.expendable !== false;
    silence.due = abandoned && nothingToLose ? now : now + Math.min(length, LONGEST_GAP);
  }

  private giveUp(connection: Connection, length: number): void {
    const ms = Math.round(length);
    const { threadId: thread, profile } = connection;
    log.warn(
      { server: this.pool.settings.name, thread, user: profile.owner, ms },
      'a connection was dropped on the way',
    );
    connection.giveUp(`no reply came for ${ms} ms, and the server was not working on one`);
  }
}

/** How long a silence can be explained by this state of the connection's thread. */
function excuse(state: ThreadState, { unanswered }: Connection, cancelled: boolean): number {
  if (state === 'busy' || state === 'hidden') return Infinity;
  if (state === 'gone' || cancelled) return 0;
  return Math.min(unanswered / SLOWEST_UPLOAD, LONGEST_UPLOAD) + (state === 'idle_or_queued' ? LONGEST_QUEUE : 0);
}
