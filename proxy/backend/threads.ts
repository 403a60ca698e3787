/** The server's threads behind a pool's connections. An account may see and kill its own, except inside another's routine. */
import { Errno, SqlError } from '../wire/errors.js';
import { ascii } from '../wire/results.js';
import type { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import type { Round, SideLines } from './side-lines.js';
import { Revoked } from './verdicts.js';

/** `hidden` runs a routine or trigger with its definer's rights, and counts as that account's meanwhile. */
export type ThreadState = 'busy' | 'idle' | 'idle_or_queued' | 'hidden' | 'gone';

/** One KILL, as its sender and `Threads` both see it. */
export interface Order {
  /** Asked just before it is sent. */
  wanted(): boolean;
  /** It has been sent, and may still take effect. */
  unanswered: boolean;
}

export interface ThreadsHost {
  monitorProfile(): Profile;
  /** The server has counted a KILL, whatever its answer. */
  onKill(): void;
}

/** `Uptime` counts whole seconds of another clock. */
const UPTIME_ERROR = 2000;

export const isKillDenied = (error: unknown): boolean => error instanceof SqlError && error.errno === Errno.KILL_DENIED;
const isUnknown = (error: unknown): boolean => error instanceof SqlError && error.errno === Errno.NO_SUCH_THREAD;

export class Threads {
  constructor(
    private readonly lines: SideLines,
    private readonly host: ThreadsHost,
  ) {}

  /** Rejects if the server cannot tell. */
  look(target: Connection): Promise<ThreadState> {
    return this.lines.run(target.profile, async (round) => {
      const idle = (await round.once(listThreads)).get(target.threadId);
      if (idle) return (await round.once(hasThreadPool)) ? 'idle_or_queued' : 'idle';
      if (idle === false) return 'busy';
      // Only this tells a thread that has gone from one that is hidden, without harming it.
      const { connection } = round;
      const sql = `${connection.dialect.explainThread} ${target.threadId}`;
      const answer = await connection
        .query(sql)
        .catch((error: Error) => (error instanceof SqlError ? error : Promise.reject(error)));
      return isUnknown(answer) || (await hasRestarted(round, target)) ? 'gone' : 'hidden';
    });
  }

  /** The monitor's account reaches a hidden thread, or one whose login has been revoked, if it has the privilege. */
  async kill(target: Connection, what: 'QUERY' | 'CONNECTION', order: Order): Promise<void> {
    const send = async (round: Round): Promise<void> => {
      if ((await hasRestarted(round, target)) || !order.wanted()) return;
      order.unanswered = true;
      const answer = await round.connection.query(`KILL ${what} ${target.threadId}`).catch((error: Error) => error);
      if (answer instanceof Error && !(answer instanceof SqlError)) throw answer;
      order.unanswered = false;
      this.host.onKill();
      if (answer instanceof SqlError && !isUnknown(answer)) throw answer;
    };
    // Of KILLs that come in one write and hit sleeping threads, MariaDB stalls on some for 2 s each.
    const work = (round: Round): Promise<void> => round.inTurn(() => send(round));
    await this.lines.run(target.profile, work).catch(async (error: Error) => {
      if (!isKillDenied(error) && !(error instanceof Revoked)) throw error;
      await this.lines.runBeside(this.host.monitorProfile(), work).catch(() => Promise.reject(error));
    });
  }
}

/** Then the thread's id is another connection's. */
const hasRestarted = async (round: Round, { openedAt }: Connection): Promise<boolean> =>
  (await round.once(readStart)) > openedAt + UPTIME_ERROR;

async function hasThreadPool(connection: Connection): Promise<boolean> {
  const { rows } = await connection.query("SHOW GLOBAL VARIABLES LIKE 'thread_handling'");
  return rows.some(([, value]) => ascii(value) !== 'one-thread-per-connection');
}

/** Whether each is idle, by id. */
async function listThreads(connection: Connection): Promise<Map<number, boolean>> {
  const { rows } = await connection.query('SHOW PROCESSLIST');
  const threads = new Map<number, boolean>();
  for (const [id, , , , command, , state, info] of rows.map((row) => row.map(ascii))) {
    // On MariaDB, an idle thread that has had a KILL QUERY shows as killed until its next command.
    threads.set(Number(id), command === 'Sleep' || (command === 'Killed' && state === '' && info === ''));
  }
  if (!threads.has(connection.threadId)) throw new Error("the greeting's id is not the server's");
  return threads;
}

/** When the server started, as `performance.now()`. NaN if it will not say. */
async function readStart(connection: Connection): Promise<number> {
  const asked = performance.now();
  const { rows } = await connection.query("SHOW GLOBAL STATUS LIKE 'Uptime'").catch(() => ({ rows: [] }));
  return rows.length > 0 ? asked - 1000 * Number(ascii(rows[0][1])) : NaN;
}
