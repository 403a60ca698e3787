/** What round trips cost when the servers are a network away. */
import { randomInt } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import { asTarget, type Lab, LOGIN, type Target } from '../lab.js';
import { drive } from '../load.js';
import type { Network } from '../network.js';
import { compare, type Contender } from '../rounds.js';
import { routesTo } from '../routes.js';
import { figure, goal, type Row, type Scenario } from '../scenario.js';

const DELAY_MS = 2;
/** Every contender has so many server connections at work, so that throughput shows how long a statement holds one. */
const CONNECTIONS = 4;
const CROWD = 20;
const ROWS = 1000;
/** Logins, lookups and the saves of an earlier load are counted too. */
const SPARE_TRIPS = 0.1;

const SETUP = `
  CREATE TABLE updated (id INT PRIMARY KEY, n INT NOT NULL) SELECT seq AS id, 0 AS n FROM seq_0_to_${ROWS - 1};
  CREATE TABLE unwritten (id INT PRIMARY KEY, n INT NOT NULL) SELECT * FROM updated;
  CREATE TABLE inserted (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL)`;

interface Workload {
  name: string;
  sql: () => string;
  /** What each client sends once. It costs a direct client nothing later, so `like` names the workload to compare with. */
  session?: { sql: () => string; like: string };
  /** The goal in a crowded pool. */
  roundTrips: number;
}

const insert = (): string => `INSERT INTO inserted (n) VALUES (${randomInt(ROWS)})`;
const WORKLOADS: Workload[] = [
  { name: 'SELECT', sql: () => `SELECT n FROM unwritten WHERE id = ${randomInt(ROWS)}`, roundTrips: 1 },
  { name: 'UPDATE', sql: () => `UPDATE updated SET n = n + 1 WHERE id = ${randomInt(ROWS)}`, roundTrips: 1 },
  { name: 'INSERT', sql: insert, roundTrips: 2 },
  {
    name: 'INSERT after SET @x',
    sql: insert,
    session: { sql: () => `SET @x = ${randomInt(ROWS)}`, like: 'INSERT' },
    roundTrips: 2,
  },
];

async function ping(lab: Lab, label: string, port: number): Promise<Row> {
  const [connection] = await lab.connections(port, 1);
  const { count, seconds, p99 } = await drive({ seconds: 1, lanes: 1 }, () => connection.ping());
  return { label, mean: (1000 * seconds) / count, p99 };
}

export const latency: Scenario = {
  name: 'latency',
  title: `Reads and writes with ${DELAY_MS} ms between the proxy and the servers`,
  unit: 'statement',
  async run(lab) {
    const cluster = await lab.ownCluster({ replicas: 1, setup: SETUP });
    const network = await lab.remote<Network>('network.js');
    await network.call.setDelay(DELAY_MS);
    const { primaryPort, clusters } = await routesTo(cluster, network);
    const pings = [
      await ping(lab, 'a ping on loopback', cluster.primary.port),
      await ping(lab, 'a ping over the delay', primaryPort),
    ];

    const contender = async (target: Target, lanes: number, { name, sql, session }: Workload): Promise<Contender> => {
      const greet = session && ((connection: Connection) => connection.query(session.sql()));
      const connections = await lab.connections(target.port, lanes, greet);
      return {
        ...target,
        label: `${name}, ${target.label}`,
        baseline: `${session?.like ?? name}, direct`,
        async load(_, seconds) {
          await network.call.takeTraffic(LOGIN.user);
          const work = await drive({ seconds, lanes }, (lane) => connections[lane].query(sql()));
          const { roundTrips, delay } = await network.call.takeTraffic(LOGIN.user);
          const mean = (1000 * work.seconds * lanes) / work.count;
          return { ...work, mean, delay, roundTrips: roundTrips / work.count };
        },
      };
    };
    const roomy = asTarget('roomy pool', await lab.shunt(cluster, { clusters }));
    const crowded = asTarget('crowded pool', await lab.shunt(cluster, { clusters, pool: { max: CONNECTIONS } }));
    const contenders: Contender[] = [];
    for (const workload of WORKLOADS) {
      if (!workload.session) {
        contenders.push(await contender({ label: 'direct', port: primaryPort }, CONNECTIONS, workload));
      }
      contenders.push(await contender(roomy, CONNECTIONS, workload), await contender(crowded, CROWD, workload));
    }

    const rows = await compare(lab, contenders);
    return {
      rows: [...pings, ...rows],
      checks: WORKLOADS.map(({ name, roundTrips: most }) =>
        goal(
          `${name} takes at most ${most} round trip${most > 1 ? 's' : ''} in a crowded pool`,
          figure(rows, `${name}, ${crowded.label}`, 'roundTrips') <= most + SPARE_TRIPS,
        ),
      ),
    };
  },
};
