/** A few connections beside a pool, for work on its connections' threads. What waits for one account shares a login. */
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError } from '../wire/errors.js';
import type { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import { isServerFull } from './pool-rules.js';
import type { Pool } from './pool.js';
import { openUnpooled } from './unpooled.js';
import { Revoked } from './verdicts.js';

/** Per server and worker. */
const LINES = 2;

/** The jobs that run together, and can share an answer. */
export class Round {
  private readonly answers = new Map<(connection: Connection) => unknown, unknown>();
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(readonly connection: Connection) {}

  once<T>(ask: (connection: Connection) => T): T {
    if (!this.answers.has(ask)) this.answers.set(ask, ask(this.connection));
    return this.answers.get(ask) as T;
  }

  /** Runs `work` once that of earlier calls has ended. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(work);
    this.lastTurn = turn.catch(() => undefined);
    return turn;
  }
}

type Work<T> = (round: Round) => Promise<T>;

interface Job {
  readonly profile: Profile;
  /** It may take a pooled connection ahead of the clients, if the server allows no other. */
  readonly mayUsePool: boolean;
  run(round: Round): Promise<void>;
  fail(error: Error): void;
}

export class SideLines {
  /** By account. */
  private readonly queued = new Map<string, Job[]>();
  /** The accounts that have a line. */
  private readonly active = new Set<string>();

  constructor(private readonly pool: Pool) {}

  run<T>(profile: Profile, work: Work<T>): Promise<T> {
    return this.add(profile, true, work);
  }

  /** For an account that has no place in the pool. */
  runBeside<T>(profile: Profile, work: Work<T>): Promise<T> {
    return this.add(profile, false, work);
  }

  private add<T>(profile: Profile, mayUsePool: boolean, work: Work<T>): Promise<T> {
    return new Promise((resolve, fail) => {
      const account = profile.logins[0].user;
      const jobs = this.queued.get(account) ?? [];
      jobs.push({ profile, mayUsePool, run: (round) => work(round).then(resolve, fail), fail });
      this.queued.set(account, jobs);
      this.start();
    });
  }

  private start(): void {
    for (const [account, jobs] of this.queued) {
      if (this.active.size >= LINES) return;
      if (this.active.has(account)) continue;
      this.active.add(account);
      void this.serve(account, jobs).then(() => {
        this.active.delete(account);
        this.start();
      });
    }
  }

  /** Jobs go on joining `jobs` during the login. */
  private async serve(account: string, jobs: Job[]): Promise<void> {
    const line = await this.open(jobs).catch((error: Error) => error);
    this.queued.delete(account);
    if (line instanceof Error) return this.fail(jobs, line);
    const { connection, pooled } = line;
    const round = new Round(connection);
    // Each answer has its own time: MariaDB can take 2 s over a KILL.
    const silent = (): void => connection.giveUp('it gave no answer within pool.clean_timeout');
    const timer = setTimeout(silent, this.pool.settings.pool.clean_timeout);
    await Promise.all(jobs.map((job) => job.run(round).then(() => timer.refresh())));
    clearTimeout(timer);
    if (pooled) this.pool.release(connection);
    else connection.close();
  }

  /** A server that cannot be reached would keep every other account waiting as long. */
  private fail(jobs: readonly Job[], error: Error): void {
    for (const job of jobs) job.fail(error);
    if (error instanceof SqlError) return;
    for (const [account, others] of this.queued) {
      if (this.active.has(account)) continue;
      this.queued.delete(account);
      for (const job of others) job.fail(error);
    }
  }

  private async open(jobs: readonly Job[]): Promise<{ connection: Connection; pooled: boolean }> {
    const { pool } = this;
    try {
      return { connection: await openUnpooled(pool.settings, jobs[jobs.length - 1].profile), pooled: false };
    } catch (error) {
      const profile = jobs.findLast(({ mayUsePool }) => mayUsePool)?.profile;
      if (!(isServerFull(error) || error instanceof Revoked) || profile === undefined) throw error;
      const anyState = { profile, schema: '', variables: undefined, readOnly: false, nextTransactionSql: '' };
      const ticket = pool.queue(anyState, true);
      const connection = await Promise.race([
        ticket.connection,
        sleep(pool.settings.pool.connect_timeout, undefined, { ref: false }),
      ]);
      if (connection) return { connection, pooled: true };
      ticket.withdraw();
      throw error;
    }
  }
}
