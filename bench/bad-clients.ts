/** The clients that misbehave in the chaos run. They are started with `startRemote`, and all end with that process. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import mysql, { type Connection, type ConnectionOptions } from 'mysql2/promise';
import { LOOPBACK } from '../proxy/sandbox/ports.js';
import { serveRemote } from './remote.js';

/** How many attempts ended in each way: `ok`, an error's number or code, or `hangs`. */
export type Endings = Partial<Record<string, number>>;

export type Login = Pick<ConnectionOptions, 'port' | 'user' | 'flags'>;

const PATIENCE_MS = 30_000;
const LOGINS_AT_ONCE = 64;

async function connect(login: Login): Promise<Connection> {
  const connection = await mysql.createConnection({ host: LOOPBACK, password: login.user, database: 'app', ...login });
  connection.on('error', () => {}); // The next statement on it fails.
  return connection;
}

class Attempts {
  readonly endings: Endings = {};

  async make(attempt: Promise<unknown>): Promise<string> {
    const ended = attempt.then(
      () => 'ok',
      ({ errno = 0, code, message }: NodeJS.ErrnoException) => (errno > 0 ? `${errno}` : (code ?? message)),
    );
    const timer = new AbortController();
    const ending = await Promise.race([ended, sleep(PATIENCE_MS, 'hangs', timer)]);
    timer.abort();
    this.endings[ending] = (this.endings[ending] ?? 0) + 1;
    return ending;
  }
}

/** All log in, and then act at once. */
async function together(login: Login, count: number, act: (client: Connection) => Promise<unknown>): Promise<Endings> {
  const clients = Array.from({ length: count }, () => connect(login));
  await Promise.allSettled(clients);
  const attempts = new Attempts();
  await Promise.all(clients.map((client) => attempts.make(client.then(act))));
  return attempts.endings;
}

const badClients = {
  send: (login: Login, count: number, sql: string): Promise<Endings> =>
    together(login, count, (client) => client.query(sql)),

  /** The first comes twice. A server stops there; it would spend a minute on comparing each name with all others. */
  nameTables: (login: Login, names: number): Promise<Endings> =>
    badClients.send(login, 1, `SELECT 1 FROM t0,${Array.from({ length: names }, (_, i) => `t${i}`).join()}`),

  nestParentheses: (login: Login, bytes: number): Promise<Endings> =>
    badClients.send(login, 1, `SELECT ${'('.repeat(bytes / 2)}1${')'.repeat(bytes / 2)}`),

  sendStrings(login: Login, count: number, bytes: number): Promise<Endings> {
    const sql = `SELECT LENGTH('${'x'.repeat(bytes)}') AS length`;
    return together(login, count, async (client) => {
      const [[{ length }]] = await client.query<mysql.RowDataPacket[]>(sql);
      if (length !== bytes) throw new Error('a wrong length');
    });
  },

  /** The clients take `logins` in turn. Each repeats `sql` until the time is over or it gets an error. */
  async crowd(logins: Login[], count: number, sql: string, seconds: number): Promise<Endings> {
    const attempts = new Attempts();
    const end = performance.now() + seconds * 1000;
    const repeat = async (_: unknown, i: number): Promise<void> => {
      const client = connect(logins[i % logins.length]);
      for (let turn = 0; performance.now() < end; turn++) {
        if ((await attempts.make(client.then((each) => each.query(sql)))) !== 'ok') return;
        await sleep((i * turn) % 10); // Out of step with the others.
      }
    };
    await Promise.all(Array.from({ length: count }, repeat));
    return attempts.endings;
  },

  /** `ok` is a client that wrote, and then waited until its connection was ended. */
  idleInTransactions: (login: Login, count: number, write: string): Promise<Endings> =>
    together(login, count, async (client) => {
      await client.query('BEGIN');
      await client.query(write);
      await once(client, 'end').catch(() => {});
    }),

  /** Those that get in stay. */
  async flood(login: Login, count: number): Promise<Endings> {
    const attempts = new Attempts();
    let started = 0;
    const open = async (): Promise<void> => {
      while (started++ < count) if ((await attempts.make(connect(login))) === 'hangs') return;
    };
    await Promise.all(Array.from({ length: LOGINS_AT_ONCE }, open));
    return attempts.endings;
  },
};

export type BadClients = typeof badClients;
serveRemote(badClients);
