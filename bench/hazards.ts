/** The bad clients of the chaos run, and a firewall. None of them may cost another client an error. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { SandboxServer } from '../proxy/sandbox/server.js';
import { eventually } from '../proxy/sandbox/wait.js';
import type { BadClients, Endings, Login } from './bad-clients.js';
import { connect, LOGIN } from './lab.js';
import type { Network } from './network.js';
import { type Remote, startRemote } from './remote.js';
import { routesTo } from './routes.js';
import { type Check, promise } from './scenario.js';
import type { Stage } from './stage.js';

type Clients = Remote<BadClients>['call'];

export interface Hazard {
  name: string;
  /** The longest that a step of the others may take, in milliseconds. Without it, they may have to wait their turn. */
  longest?: number;
  strike: (stage: Stage, clients: Clients) => Promise<Check[]>;
}

/** The proxy's limit on open files, for each of its processes. */
export const DESCRIPTORS = 1024;
/** For which one statement may hold the other clients. */
const HOLD_MS = 250;
const GREEDY_SHARE = 20;
const CROWDED_POOL = 20;
/** Beyond those that a server had while the reads ran. */
const CANCEL_CONNECTIONS = 15;

const USERS = {
  bulky: {},
  rival: {},
  greedy: { max_server_connections: GREEDY_SHARE, idle_transaction: '3s', statement_time: '5s' },
  slow: {},
  occasional: {},
};
type User = keyof typeof USERS;

/** What the hazards need in the file, and on the servers. */
export const HAZARD_KEYS = {
  users: Object.fromEntries(
    Object.entries({ [LOGIN.user]: {}, ...USERS }).map(([name, keys]) => [name, { password: name, ...keys }]),
  ),
  rules: [{ match: { user: 'slow' }, statement_time: '3s' }],
};
export const HAZARD_SQL = [
  ...Object.keys(USERS).map((name) => `CREATE USER ${name} IDENTIFIED BY '${name}'; GRANT ALL ON app.* TO ${name}`),
  'CREATE TABLE one_row (id INT PRIMARY KEY) SELECT 1 AS id',
  'CREATE TABLE scrap (id INT AUTO_INCREMENT PRIMARY KEY)',
].join(';');

const WRITE = 'INSERT INTO scrap () VALUES ()';
const sleepingRead = (seconds: number): string => `SELECT SLEEP(${seconds}) FROM one_row`;

const [ER_CON_COUNT_ERROR, ER_STATEMENT_TIMEOUT] = ['1040', '1969'];

const as = ({ shunt }: Stage, user: User): Login => ({ port: shunt.port, user });
const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);

function ended(claim: string, endings: Endings, allowed: (ending: string) => boolean): Check {
  const counts = Object.entries(endings).map(([ending, count]) => `${count} × ${ending}`);
  return promise(`${claim} (${counts.join(', ')})`, Object.keys(endings).every(allowed));
}

const isOk = (ending: string): boolean => ending === 'ok';
const isAnswer = (ending: string): boolean => isOk(ending) || Number(ending) > 0;
const answered = (endings: Endings): Check[] => [ended('it gets a result or an SQL error', endings, isAnswer)];

async function threads(servers: SandboxServer[], where: string): Promise<number> {
  const sql = `SELECT COUNT(*) FROM information_schema.processlist WHERE ${where}`;
  return sum((await Promise.all(servers.map((server) => server.value(sql)))).map(Number));
}

const statuses = (servers: SandboxServer[], name: string): Promise<number[]> =>
  Promise.all(servers.map((server) => server.status(name)));

/** Calls `look` again and again while `work` lasts. */
async function watching<T>(work: Promise<T>, look: () => Promise<void>): Promise<T> {
  const over = work.then(() => true);
  while (!(await Promise.race([over, sleep(100, false)]))) await look();
  return work;
}

async function crowd(stage: Stage, clients: Clients, logins: Login[]): Promise<Check[]> {
  const { replicas } = stage.cluster;
  const places = replicas.length * CROWDED_POOL;
  await stage.reload({ pool: { max: CROWDED_POOL } });
  const before = sum(await statuses(replicas, 'Connections'));
  const endings = await clients.crowd(logins, 3 * places, sleepingRead(0.05), 5);
  const opened = sum(await statuses(replicas, 'Connections')) - before;
  await stage.reload();
  return [
    ended('all their reads are served', endings, isOk),
    promise(
      `at most one read in ten costs a login, beyond the ${places} that fill the pools (${opened} logins)`,
      opened - places <= (endings.ok ?? 0) / 10,
    ),
  ];
}

async function idleInTransactions(stage: Stage, clients: Clients): Promise<Check[]> {
  let most = 0;
  const endings = await watching(clients.idleInTransactions(as(stage, 'greedy'), 120, WRITE), async () => {
    // A connection that the proxy has closed stays in the list until the server has rolled it back.
    most = Math.max(
      most,
      await threads([stage.cluster.primary], "user = 'greedy' AND command = 'Sleep' AND time_ms > 250"),
    );
  });
  return [
    promise(`it has at most its ${GREEDY_SHARE} connections (${most})`, most > 0 && most <= GREEDY_SHARE),
    ended('the time limits end them all', endings, isAnswer),
  ];
}

async function timeOutTogether(stage: Stage, clients: Clients): Promise<Check[]> {
  const { servers } = stage.cluster;
  const reads = 100;
  const running = (): Promise<number> => threads(servers, "user = 'slow' AND info LIKE 'SELECT SLEEP%'");
  let whileRunning: number[] | undefined;
  const endings = await watching(clients.send(as(stage, 'slow'), reads, sleepingRead(60)), async () => {
    if (whileRunning || (await running()) < reads) return;
    for (const server of servers) await server.query('FLUSH LOCAL STATUS');
    whileRunning = await statuses(servers, 'Max_used_connections');
  });
  await sleep(1000);
  const peaks = await statuses(servers, 'Max_used_connections');
  const added = whileRunning && Math.max(...whileRunning.map((count, i) => peaks[i] - count));
  const left = await running();
  return [
    ended('all get the error of the time limit', endings, (ending) => ending === ER_STATEMENT_TIMEOUT),
    promise(`none is left running (${left} are)`, left === 0),
    promise(
      `cancelling adds at most ${CANCEL_CONNECTIONS} connections to a server (${added ?? 'they never ran together'})`,
      added !== undefined && added <= CANCEL_CONNECTIONS,
    ),
  ];
}

/** The connections are those of a well-behaved user, whose clients come back to them after a pause. */
async function dropIdleConnections(stage: Stage): Promise<Check[]> {
  const { cluster, shunt } = stage;
  const user: User = 'occasional';
  const network = await startRemote<Network>('network.js');
  await stage.reload({ clusters: (await routesTo(cluster, network)).clusters });
  const clients = await Promise.all(Array.from({ length: 8 }, () => connect(shunt.port, 'app', user)));
  const readAndWrite = async (client: Connection): Promise<void> => {
    await client.query(sleepingRead(0.01));
    await client.query('DELETE FROM scrap WHERE id = 0');
  };
  const visit = (): Promise<unknown> =>
    Promise.all(clients.map((client) => stage.wellBehaved(() => readAndWrite(client))));

  await visit();
  const dropped = await network.call.drop(user);
  await sleep(6000);
  await visit();

  for (const client of clients) client.destroy();
  await stage.reload();
  await eventually(async () => (await network.call.connections(LOGIN.user)) === 0, {
    what: 'the last transaction behind the firewall',
  });
  await network.end();
  return [promise(`there are connections to drop (${dropped})`, dropped > 0)];
}

async function flood(stage: Stage, clients: Clients): Promise<Check[]> {
  const workers = await stage.shunt.metric('shunt_workers');
  const endings = await clients.flood(as(stage, 'bulky'), 1.5 * DESCRIPTORS * workers);
  const refused = await stage.shunt.metric('shunt_logins_refused_total').catch(() => 0);
  await sleep(3000);
  return [
    ended('each gets in or gets error 1040', endings, (ending) => isOk(ending) || ending === ER_CON_COUNT_ERROR),
    promise(
      'the metrics answer meanwhile, and count the refusals',
      refused >= (endings[ER_CON_COUNT_ERROR] ?? Infinity),
    ),
  ];
}

export const HAZARDS: Hazard[] = [
  {
    name: 'a SELECT with 130,000 names',
    longest: HOLD_MS,
    strike: async (stage, clients) => answered(await clients.nameTables(as(stage, 'bulky'), 130_000)),
  },
  {
    name: '60 MB of parentheses',
    longest: HOLD_MS,
    strike: async (stage, clients) => answered(await clients.nestParentheses(as(stage, 'bulky'), 60e6)),
  },
  {
    name: '30 clients send 30 MB each',
    strike: async (stage, clients) => [
      ended('all get their result', await clients.sendStrings(as(stage, 'bulky'), 30, 30e6), isOk),
    ],
  },
  {
    name: 'two users crowd the pools',
    strike: (stage, clients) => crowd(stage, clients, [as(stage, 'bulky'), as(stage, 'rival')]),
  },
  {
    name: 'two sets of driver flags crowd the pools',
    strike: (stage, clients) =>
      crowd(stage, clients, [as(stage, 'rival'), { ...as(stage, 'rival'), flags: ['-FOUND_ROWS'] }]),
  },
  { name: 'a user idles in 120 transactions', strike: idleInTransactions },
  { name: '100 reads time out together', strike: timeOutTogether },
  { name: 'a firewall drops idle connections', strike: dropIdleConnections },
  { name: 'more connections than descriptors', strike: flood },
];
