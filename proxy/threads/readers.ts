/** The threads that read long statements, so that the event loop goes on serving the other clients. */
import { once } from 'node:events';
import { setImmediate as immediate } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';
import type { Settings } from '../../config/settings.js';
import type { TextView } from '../routing/route.js';
import { LONG_TEXT, tooComplexWith } from '../sql/bounds.js';
import type { Scanned } from '../sql/facts.js';
import { logFault } from '../telemetry/log.js';
import { type Message, SQL_AT } from '../wire/commands.js';
import { asBuffer, type Job, type Report, unpack } from './messages.js';
import { startThread } from './start.js';

/** Texts past this size have their own thread, so that a dump's statements never wait behind one. */
const HUGE_TEXT = 2 << 20;

/** One thread and its queue. The thread starts with its first text, and takes its memory along when it ends. */
class Reader {
  private thread: Worker | undefined = undefined;
  private idle: NodeJS.Timeout | undefined = undefined;
  /** What starts each job, oldest first. */
  private readonly queue = new Set<() => Promise<void>>();
  private working = false;

  constructor(private readonly idleTime: number) {}

  /** A job that is given up leaves the queue. One that has begun runs on, for nobody. */
  read(job: Job, signal?: AbortSignal): Promise<Report> {
    return new Promise((resolve, reject) => {
      const start = (): Promise<void> => this.run(job).then(resolve, reject);
      signal?.addEventListener('abort', () => (this.queue.delete(start), reject(signal.reason as Error)));
      this.queue.add(start);
      if (!this.working) void this.work();
    });
  }

  private async work(): Promise<void> {
    this.working = true;
    for (const start of this.queue) {
      this.queue.delete(start);
      await start();
    }
    this.working = false;
  }

  private async run(job: Job): Promise<Report> {
    clearTimeout(this.idle);
    try {
      const thread = (this.thread ??= this.start());
      thread.ref();
      thread.postMessage(job, [job.bytes.buffer as ArrayBuffer]);
      const [report] = (await once(thread, 'message')) as [Report];
      thread.unref();
      this.idle = setTimeout(() => this.stop(), this.idleTime).unref();
      return report;
    } catch (error) {
      this.stop();
      logFault(error);
      throw tooComplexWith(
        "the thread that reads long statements has failed; the proxy's log has the cause. Send it again, or as several smaller statements.",
      );
    }
  }

  private start(): Worker {
    return startThread(new URL('thread.js', import.meta.url));
  }

  private stop(): void {
    void this.thread?.terminate();
    this.thread = undefined;
  }
}

const readers = { long: new Reader(30_000), huge: new Reader(1000) };

export const hasLongText = (message: Message): boolean => message.length - SQL_AT > LONG_TEXT;

/**
 * For a message that `hasLongText`. Its memory moves to the thread and back, so the Buffer that was given is empty
 * from now on, and the one that is returned takes its place. Rejects with a Refusal, or with the reason
 * of `signal`.
 */
export async function readLongText(
  given: Message,
  { mode, schema }: TextView,
  { clusters, shards }: Settings,
  signal?: AbortSignal,
): Promise<[Message, Scanned]> {
  const around = { mode, schema, shards, severalClusters: Object.keys(clusters).length > 1 };
  const reader = given.length > HUGE_TEXT ? readers.huge : readers.long;
  const { bytes, outcome } = await reader.read({ ...around, bytes: given, start: SQL_AT }, signal);
  if (typeof outcome === 'string') throw tooComplexWith(outcome);
  // Decoding many names takes a while, and so does routing them. Only a second immediate comes after the sockets.
  await immediate();
  await immediate();
  return [asBuffer(bytes), unpack(outcome)];
}
