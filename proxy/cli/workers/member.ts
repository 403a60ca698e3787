/** One worker process, as the supervisor holds it. */
import { createBirpc, type BirpcReturn } from 'birpc';
import cluster, { type Worker } from 'node:cluster';
import { fstatSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { recordEvent } from '../../telemetry/events.js';
import { writeLine } from '../../telemetry/log-output.js';
import type { Series } from '../../telemetry/snapshot.js';
import { ClientCounter } from '../clients.js';
import { LINGER_MS } from '../engine.js';
import { OpenCommits } from './open-commits.js';
import type { Offer, SupervisorCalls, WorkerCalls } from './protocol.js';

/** Every write waits for every worker, so one that has hung is worse than one that is gone. */
const SILENT_SECONDS = 10;
const OFFER_MS = 1000;

export type Answer = 'taken' | 'declined' | 'died';

/**
 * A pipe that a child process inherits is set to block, for all who write to it, when the child starts and when it
 * ends. So where the log is a pipe, a worker gets its own, and the supervisor passes the lines on.
 */
function fork(): Worker {
  const log = fstatSync(process.stderr.fd);
  const stdio = log.isFIFO() || log.isSocket() ? ['ignore', 'ignore', 'pipe'] : ['ignore', 'inherit', 'inherit'];
  const exec = fileURLToPath(new URL('worker.js', import.meta.url));
  cluster.setupPrimary({ exec, serialization: 'advanced', stdio: [...stdio, 'ipc'] });
  const worker = cluster.fork();
  const { stderr } = worker.process;
  if (stderr) createInterface(stderr).on('line', (line) => writeLine(`${line}\n`));
  return worker;
}

export class Member {
  readonly remote: BirpcReturn<WorkerCalls, SupervisorCalls>;
  readonly clientCounter = new ClientCounter();
  readonly commits = new OpenCommits();
  /** Resolves when it listens to calls; rejects if it dies first. */
  readonly loaded: Promise<void>;
  /** Resolves with the exit status or signal. */
  readonly exited: Promise<string>;
  /** Its counts at the last report. */
  counted: { series: Series[]; cpuSeconds: number } = { series: [], cpuSeconds: 0 };
  readonly #worker = fork();
  #settleOffer: ((answer: Answer) => void) | undefined;

  constructor(
    readonly index: number,
    calls: Omit<SupervisorCalls, 'hello' | 'answerOffer'>,
  ) {
    const worker = this.#worker;
    this.exited = new Promise((resolve) => {
      worker.once('exit', (status: number | null, signal: string | null) => resolve(signal ?? `status ${status}`));
      // A process that could not be started never exits. Other errors are failed sends to one that is about to.
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    });
    let hello = (): void => undefined;
    this.loaded = new Promise((resolve, reject) => {
      hello = resolve;
      void this.exited.then((cause) => reject(new Error(`a worker ended while starting (${cause})`)));
    });
    this.remote = createBirpc<WorkerCalls, SupervisorCalls>(
      { ...calls, hello, answerOffer: (taken) => this.#settleOffer?.(taken ? 'taken' : 'declined') },
      {
        post: (message: object) => worker.send(message, () => undefined),
        on: (receive) => worker.on('message', receive),
        timeout: -1,
      },
    );
    void this.exited.then((cause) => {
      this.#settleOffer?.('died');
      this.remote.$close(new Error(`a worker ended (${cause})`));
    });
  }

  /** Sends the worker a copy of a new client's socket. One at a time. */
  offer(socket: Socket, clientAddress: string): Promise<Answer> {
    return new Promise((resolve) => {
      // Node drops the offer to a worker that has no descriptor at all. Then a later call is answered first.
      const lost = (): void => resolve('declined');
      const timer = setTimeout(() => void this.remote.ready().then(lost, () => undefined), OFFER_MS);
      this.#settleOffer = (answer) => (clearTimeout(timer), resolve(answer));
      this.#worker.send({ clientAddress } satisfies Offer, socket, { keepOpen: true }, () => undefined);
    });
  }

  /** Counts ticks rather than time, so that a pause of the whole machine kills nobody. */
  watch(): void {
    let silent = 0;
    const timer = setInterval(() => {
      if (silent++ === 0) {
        const answered = (): number => (silent = 0);
        this.remote.ready().then(answered, answered);
      } else if (silent === SILENT_SECONDS) {
        recordEvent('error', 'worker does not answer; ending it', { worker: this.index, seconds: SILENT_SECONDS });
        this.end();
      }
    }, 1000);
    void this.exited.then(() => clearInterval(timer));
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  /** After its shutdown, lets it send what slow clients have not read yet. */
  dismiss(): void {
    if (this.#worker.isConnected()) this.#worker.disconnect();
    setTimeout(() => this.end(), LINGER_MS).unref();
  }

  end(): void {
    this.#worker.process.kill('SIGKILL');
  }
}
