/** Stops statements on a server, and sees that they have stopped. */
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '../telemetry/log.js';
import type { Connection } from './connection.js';
import { isLoginDenied } from './verdicts.js';
import type { Pool } from './pool.js';
import { isKillDenied, type Threads } from './threads.js';
import type { Watchdog } from './watchdog.js';

/** Neither rejects. */
export interface Cancellation {
  /** The server has had the KILL, or the connection has been broken instead. */
  readonly told: Promise<void>;
  /** The statement has ended, and no KILL is on its way. Until then the connection must run nothing else. */
  readonly over: Promise<void>;
}

/** What a thread may still be running after its connection has ended. */
type Orphan = 'finishing' | 'unwanted' | 'unkillable';

const POLL = 25;
const FIRST_PAUSE = 250;
const LONGEST_PAUSE = 4000;
/** How long a server may fail to say what has become of an orphan. */
const PATIENCE = 300_000;

const longer = (pause: number): number => Math.min(2 * pause, LONGEST_PAUSE);

export class Canceller {
  constructor(
    private readonly pool: Pool,
    private readonly threads: Threads,
    private readonly watchdog: Watchdog,
  ) {}

  /** Stops the statement that a connection is waiting for. Once that is no longer `running`, those behind it are left alone. */
  cancel(connection: Connection, running: () => boolean): Cancellation {
    const first = this.tell(connection, running);
    return { told: first, over: first.then(() => this.seeThrough(connection, running)) };
  }

  /** For a closed connection whose statement nobody wants. */
  kill(connection: Connection): void {
    void this.bury(connection, 'unwanted');
  }

  /** For one that the server takes for open: its thread would keep its locks for hours. A statement may finish first. */
  killWhenIdle(connection: Connection): void {
    void this.bury(connection, 'finishing');
  }

  /** If the server cannot be told, breaking the connection is the only way to end the wait. */
  private async tell(connection: Connection, running: () => boolean): Promise<void> {
    let over = false;
    let failure: unknown;
    const order = { wanted: () => !over && running(), unanswered: false };
    const matters = (): boolean => running() || order.unanswered;
    const sending = this.threads
      .kill(connection, 'QUERY', order)
      .catch((error: unknown) => (failure = error))
      .then(() => true);
    while (matters() && !(await Promise.race([sending, sleep(POLL, false)])));
    over = true;
    if (failure === undefined || !matters()) return;
    // It is counted first, or its slot would go to a waiter.
    void this.bury(connection, isKillDenied(failure) ? 'unkillable' : 'unwanted');
    connection.abort('its statement could not be killed');
  }

  /** A KILL is lost if it overtakes its statement, and a batch or a handler can go on after one. */
  private async seeThrough(connection: Connection, running: () => boolean): Promise<void> {
    for (let pause = FIRST_PAUSE; !(await endsWithin(running, pause)); pause = longer(pause)) {
      this.watchdog.hurry(connection);
      await this.tell(connection, running);
    }
  }

  /** A statement that cannot be killed keeps its slot, or its clients could fill the server with more. */
  private async bury(connection: Connection, orphan: Orphan): Promise<void> {
    const { pool, threads } = this;
    if (orphan === 'unkillable') this.keepSlot(connection);
    let answeredAt = performance.now();
    for (let pause = FIRST_PAUSE; performance.now() - answeredAt < PATIENCE; pause = longer(pause)) {
      try {
        const state = orphan === 'unwanted' ? 'busy' : await threads.look(connection);
        if (state === 'gone') break;
        if (state !== 'hidden' && (state !== 'busy' || orphan !== 'finishing')) {
          await threads.kill(connection, 'CONNECTION', { wanted: () => true, unanswered: false });
          break;
        }
        answeredAt = performance.now();
      } catch (error) {
        if (isKillDenied(error) && orphan === 'unwanted') {
          orphan = 'unkillable';
          this.keepSlot(connection);
        }
        // More tries could lock the account.
        if (isLoginDenied(error) || pool.closed) break;
      }
      await sleep(pause, undefined, { ref: false });
    }
    if (orphan === 'unkillable') pool.countOrphan(connection, -1);
  }

  private keepSlot(connection: Connection): void {
    const { threadId, profile, dialect } = connection;
    const cure = `grant the monitor ${dialect.killPrivileges[0]}`;
    const fields = { server: this.pool.settings.name, thread: threadId, user: profile.owner, cure };
    log.warn(fields, "cannot kill a statement inside another account's routine");
    this.pool.countOrphan(connection, 1);
  }
}

async function endsWithin(running: () => boolean, time: number): Promise<boolean> {
  for (let step = 1, left = time; running() && left > 0; left -= step, step = Math.min(2 * step, POLL))
    await sleep(step);
  return !running();
}
