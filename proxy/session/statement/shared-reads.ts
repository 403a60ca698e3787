/**
 * Quick, small reads of several clients go down one replica connection in one write, which saves system calls on both
 * ends. A read that does not turn out plain, quick and small is run again on a connection of its own.
 */
import { killQuery } from '../../backend/aside.js';
import type { ConnectionLost } from '../../backend/collector.js';
import type { Connection, Setup } from '../../backend/connection.js';
import type { Server } from '../../cluster/server.js';
import { countSharedRead } from '../../telemetry/counters.js';
import type { Message } from '../../wire/commands.js';
import { conclude } from './conclude.js';
import type { Job } from './job.js';
import { findStatement } from '../prepared/prepare.js';
import { QUICK_MS } from './pace.js';
import type { Relay, RelayHost } from './relay.js';
import { host as soleHost, runAlone } from './runner.js';

/** One server thread works through a line, so a longer one would add more delay than it saves. */
const LONGEST_LINE = 32;
const LOOK_INTERVAL = 20;
/** A line is never idle, so one of quick reads has this many replies between two looks. */
const BRISK = LOOK_INTERVAL / QUICK_MS;
/** The connection goes back to its pool now and then, where its age and the pool's limits apply. */
const LOOKS_PER_LIFE = 50;

const NOBODY: RelayHost = { onReply: () => {}, onLost: () => {} };

class Line implements RelayHost {
  /** In the order of their replies, those that have left included. */
  readonly relays: Relay[] = [];
  looks = 0;
  open = true;
  /** Since the last look. A new line has had less time, and gets the benefit of the doubt. */
  private replies = BRISK;
  private sluggish = false;
  private flushing = false;

  constructor(
    readonly server: Server,
    readonly connection: Connection,
    private readonly onEnd: (line: Line) => void,
  ) {}

  add(relay: Relay, command: Message): void {
    relay.host = this;
    relay.onTooLarge = this.onTooLarge;
    if (this.relays.push(relay) > 1) this.server.pool.riders++;
    this.connection.queue(command, relay);
    if (this.flushing) return;
    this.flushing = true;
    setImmediate(this.flush);
  }

  onReply(job: Job, relay: Relay): void {
    this.replies++;
    this.shift();
    const plain = relay.error === undefined && !relay.warned && !relay.stateChanged;
    if (relay.stateChanged) this.connection.soil();
    if (!plain || job.relay !== relay) this.connection.stamps.clear();
    if (job.relay === relay && plain) {
      countSharedRead();
      job.traits.pace.recordShared();
      conclude(job, relay);
    } else if (job.relay === relay) {
      job.traits.pace.disqualify();
      leave(relay);
    }
    if (this.relays.length === 0 && this.open) this.end();
  }

  onLost(job: Job, relay: Relay, error: ConnectionLost): void {
    this.shift();
    if (this.open) this.end();
    if (job.relay !== relay) return;
    job.connection = undefined;
    soleHost.onLost(job, relay, error);
  }

  /** It is given up if it has not moved since the last look, or has been sluggish twice in a row. */
  look(): void {
    const sluggish = this.replies < BRISK;
    if (this.replies === 0 || (sluggish && this.sluggish)) {
      const job = this.relays.at(0)?.job;
      if (job) job.suspectedAt = performance.now();
      job?.traits.pace.suspect();
      if (this.replies > 0) job?.traits.pace.doubt();
      this.giveUp();
    }
    this.sluggish = sluggish;
    this.replies = 0;
    this.looks++;
  }

  /** The first in line is slow or large. All start again alone, and the server is told to stop. */
  private giveUp(): void {
    const { connection, server } = this;
    const relays = [...this.relays];
    for (const relay of relays) relay.host = NOBODY;
    while (this.relays.length > 0) this.shift();
    connection.close();
    this.end();
    killQuery(server.settings, connection).catch(() => undefined);
    for (const relay of relays) if (relay.job.relay === relay) leave(relay);
  }

  private readonly onTooLarge = (): void => {
    this.relays[0]?.job.traits.pace.disqualify();
    this.giveUp();
  };

  private readonly flush = (): void => {
    this.flushing = false;
    if (this.open) this.connection.flush();
  };

  private shift(): void {
    this.relays.shift();
    if (this.relays.length > 0) this.server.pool.riders--;
  }

  private end(): void {
    this.open = false;
    this.onEnd(this);
    this.server.pool.release(this.connection);
  }
}

/** Takes a read out of its line. Its reply there is dropped when it comes. */
export function leave(relay: Relay): void {
  relay.mute();
  runAlone(relay.job);
}

export class SharedReads {
  private lines: Line[] = [];
  /** The line that `join` has just chosen. */
  private chosen: Line | undefined;
  private watch: NodeJS.Timeout | undefined;

  /** A connection that the read may share, if it qualifies. `carry` must follow at once. */
  join(job: Job, server: Server, setup: Setup): Connection | undefined {
    const { pool } = server;
    const { facts } = job;
    if (!job.traits.pace.quick || facts.mayStall || facts.foundRows !== 'returned' || job.longData) return undefined;
    if (!pool.settings.pool.share_reads || job.traits.batch || job.message.length > 4096) return undefined;
    // Waiters are served in order, and a line must empty for them to get its connection.
    if (pool.oldestWait > 0 && this.lines.some((line) => line.server === server && line.looks > 0)) return undefined;
    for (const line of this.lines) {
      const { connection } = line;
      if (line.server !== server || line.relays.length >= LONGEST_LINE || line.looks >= LOOKS_PER_LIFE) continue;
      if (connection.profile !== setup.profile || !connection.suits(setup) || connection.cleanup !== 'none') continue;
      if (job.executes && findStatement(job, connection) === undefined) continue;
      return (this.chosen = line).connection;
    }
    // A read that has the server to itself gains nothing.
    const connection = pool.inFlight > 0 ? pool.take(setup) : undefined;
    if (connection === undefined) return undefined;
    if (job.executes && findStatement(job, connection) === undefined) return void pool.release(connection);
    this.chosen = new Line(server, connection, (line) => (this.lines = this.lines.filter((each) => each !== line)));
    this.lines.push(this.chosen);
    // Replies that have come are read before the lines are judged: the proxy itself may have been the slow one.
    this.watch ??= setInterval(() => setImmediate(() => this.look()), LOOK_INTERVAL).unref();
    return connection;
  }

  /** Sends the command if `join` has found it a line. */
  carry(relay: Relay, command: Message): boolean {
    const line = this.chosen;
    this.chosen = undefined;
    line?.add(relay, command);
    return line !== undefined;
  }

  private look(): void {
    if (this.lines.length === 0) this.watch = void clearInterval(this.watch);
    for (const line of this.lines) line.look();
  }
}
