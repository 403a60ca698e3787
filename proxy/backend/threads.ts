/** The server's threads behind a pool's connections. An account may see and kill its own, except inside another's routine. */
import { Errno, SqlError } from '../wire/errors.js';
import { ascii } from '../wire/results.js';
import type { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import type { Round, SideLines } from './side-lines.js';

/** `hidden` runs a routine or trigger with its definer's rights, and counts as that account's meanwhile. */
export type ThreadState = 'busy' | 'idle' | 'hidden' | 'gone';

export interface ThreadsHost {
  monitorProfile(): Profile;
  /** The server has counted a KILL, whatever its answer. */
  onKill(): void;
}

const [ID, COMMAND] = [0, 4];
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
  look({ profile, threadId }: Connection): Promise<ThreadState> {
    return this.lines.run(profile, false, async (round) => {
      const command = (await round.once(listThreads)).get(threadId);
      if (command !== undefined) return command === 'Sleep' ? 'idle' : 'busy';
      // Only this tells a thread that has gone from one that is hidden, without harming it.
      const { connection } = round;
      const answer = await connection.query(`${connection.dialect.explainThread} ${threadId}`).catch((error: Error) => {
        if (error instanceof SqlError) return error;
        throw error;
      });
      return isUnknown(answer) ? 'gone' : 'hidden';
    });
  }

  /** Stops its statement, if it is still waiting for one when the turn comes. */
  killQuery(target: Connection): Promise<void> {
    return this.kill(target, 'QUERY', () => target.waiting);
  }

  killThread(target: Connection): Promise<void> {
    return this.kill(target, 'CONNECTION', () => true);
  }

  /** The monitor's account reaches a hidden thread, if it has the privilege. */
  private async kill(target: Connection, what: 'QUERY' | 'CONNECTION', wanted: () => boolean): Promise<void> {
    const work = async (round: Round): Promise<void> => {
      // After a restart the id is another connection's.
      if ((await round.once(readStart)) > target.openedAt + UPTIME_ERROR || !wanted()) return;
      try {
        await round.connection.query(`KILL ${what} ${target.threadId}`);
        this.host.onKill();
      } catch (error) {
        if (error instanceof SqlError) this.host.onKill();
        if (!isUnknown(error)) throw error;
      }
    };
    await this.lines.run(target.profile, true, work).catch(async (error: Error) => {
      if (!isKillDenied(error)) throw error;
      await this.lines.run(this.host.monitorProfile(), false, work).catch(() => Promise.reject(error));
    });
  }
}

/** Commands by thread id. */
async function listThreads(connection: Connection): Promise<Map<number, string>> {
  const { rows } = await connection.query('SHOW PROCESSLIST');
  const commands = new Map(rows.map((row) => [Number(ascii(row[ID])), ascii(row[COMMAND])]));
  if (!commands.has(connection.threadId)) throw new Error("the greeting's id is not the server's");
  return commands;
}

/** When the server started, as `performance.now()`. NaN if it will not say. */
async function readStart(connection: Connection): Promise<number> {
  const asked = performance.now();
  const { rows } = await connection.query("SHOW GLOBAL STATUS LIKE 'Uptime'").catch(() => ({ rows: [] }));
  return rows.length > 0 ? asked - 1000 * Number(ascii(rows[0][1])) : NaN;
}
