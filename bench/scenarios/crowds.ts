/** Many clients and slow clients: what they cost the proxy in time and memory. Memory is resident size. */
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import mysql from 'mysql2';
import type { Connection } from 'mysql2/promise';
import type { SandboxCluster } from '../../proxy/sandbox/cluster.js';
import type { SandboxShunt } from '../../proxy/sandbox/shunt.js';
import { asTarget, type Lab, LOGIN } from '../lab.js';
import { drive } from '../load.js';
import { compare, type Contender, type Work } from '../rounds.js';
import { figure, goal, promise, type Scenario } from '../scenario.js';
import { TABLE_ROWS } from '../sysbench.js';
import { residentMegabytes } from '../usage.js';

const IN_FLIGHT = 32;
const anyRow = (): number => randomInt(TABLE_ROWS) + 1;

/** Every connection takes its turn, with `IN_FLIGHT` queries under way. */
function takeTurns(connections: Connection[], seconds: number): Promise<Work> {
  let turn = 0;
  return drive({ seconds, lanes: IN_FLIGHT }, () =>
    connections[turn++ % connections.length].query(`SELECT c FROM sbtest1 WHERE id = ${anyRow()}`),
  );
}

/** The proxy's size once its code is compiled, its pools are open and its heap has grown to a working size. */
async function warmMegabytes(lab: Lab, shunt: SandboxShunt): Promise<number> {
  const connections = await lab.connections(shunt.port, IN_FLIGHT);
  await takeTurns(connections, lab.options.seconds);
  await Promise.all(connections.map((connection) => connection.end()));
  return residentMegabytes(shunt.child?.pid);
}

/** The most connections that `users` have on any one server, by the servers' own count. */
export async function busiestServer({ servers }: SandboxCluster, users = [LOGIN.user]): Promise<number> {
  const sql = 'SELECT COUNT(*) FROM information_schema.processlist WHERE user IN (?)';
  return Math.max(...(await Promise.all(servers.map(async (server) => Number(await server.value(sql, [users]))))));
}

const CROWDS = [100, 1000, 10_000];

export const clients: Scenario = {
  name: 'clients',
  title: `100 to 10,000 clients that take turns, ${IN_FLIGHT} queries in flight`,
  unit: 'query',
  async run(lab) {
    const cluster = await lab.cluster();
    const contenders: Contender[] = [];
    for (const count of CROWDS) {
      const shunt = await lab.shunt(cluster);
      const connections = await lab.connections(shunt.port, count);
      contenders.push({
        ...asTarget(`${count} clients`, shunt),
        load: async (_, seconds) => ({
          ...(await takeTurns(connections, seconds)),
          memory: residentMegabytes(shunt.child?.pid),
        }),
      });
    }
    const rows = await compare(lab, contenders);
    // What each further client adds to the proxy that has the smallest crowd, under the same load.
    const memory = contenders.map(({ label }) => figure(rows, label, 'memory'));
    for (let i = 1; i < CROWDS.length; i++) {
      rows[i].memoryPerClient = ((memory[i] - memory[0]) * 1024) / (CROWDS[i] - CROWDS[0]);
    }
    const costs = contenders.map(({ label }) => figure(rows, label, 'proxyCpu'));
    return {
      rows,
      checks: [goal('CPU per query stays within 1.5 times', Math.max(...costs) <= 1.5 * Math.min(...costs))],
    };
  },
};

const SHARING = { clients: 5000, pool: 20, kilobytesEach: 20 };

export const crowd: Scenario = {
  name: 'crowd',
  title: `${SHARING.clients} clients that have written and prepared, over ${SHARING.pool} connections per server`,
  async run(lab) {
    const cluster = await lab.cluster();
    const shunt = await lab.shunt(cluster, { pool: { max: SHARING.pool } });
    const before = await warmMegabytes(lab, shunt);
    const read = (connection: Connection): Promise<unknown> =>
      connection.execute('SELECT c FROM sbtest1 WHERE id = ?', [anyRow()]);
    const connections = await lab.connections(shunt.port, SHARING.clients, async (connection) => {
      await connection.execute('UPDATE sbtest1 SET k = k + 1 WHERE id = ?', [anyRow()]);
      await read(connection);
    });
    for (const connection of connections) await read(connection);

    const memory = residentMegabytes(shunt.child?.pid);
    const memoryPerClient = ((memory - before) * 1024) / SHARING.clients;
    const serverConnections = await busiestServer(cluster);
    const clientConnections = await shunt.metric('shunt_client_connections');
    return {
      rows: [
        { label: 'before', memory: before },
        { label: 'connected', memory, memoryPerClient, clientConnections, serverConnections },
      ],
      checks: [
        promise(`no server has more than ${SHARING.pool} connections`, serverConnections <= SHARING.pool),
        goal(`under ${SHARING.kilobytesEach} KB per client`, memoryPerClient < SHARING.kilobytesEach),
      ],
    };
  },
};

const RESULT = { rows: 1 << 20, rowBytes: 1024, megabytesAllowed: 64 };

export const stalled: Scenario = {
  name: 'stalled',
  title: 'A 1 GB result to a client that stops reading',
  async run(lab) {
    const shunt = await lab.shunt(await lab.cluster());
    const before = await warmMegabytes(lab, shunt);
    let peak = before;
    const sampler = setInterval(() => (peak = Math.max(peak, residentMegabytes(shunt.child?.pid))), 20);

    const client = mysql.createConnection({ ...LOGIN, port: shunt.port });
    let count = 0;
    const query = client.query(`SELECT REPEAT('x', ${RESULT.rowBytes}) FROM seq_1_to_${RESULT.rows}`);
    query.on('result', () => count++ === 0 && client.pause());
    const ended = once(query, 'end');
    await sleep(2 * lab.options.seconds * 1000);
    const whileStalled = { label: 'stalled, peak', memory: peak, count };
    client.resume();
    await ended.finally(() => {
      clearInterval(sampler);
      client.destroy();
    });

    return {
      rows: [
        { label: 'before', memory: before },
        whileStalled,
        { label: 'read to the end, peak', memory: peak, count },
      ],
      checks: [
        promise(`the proxy grows by less than ${RESULT.megabytesAllowed} MB`, peak - before < RESULT.megabytesAllowed),
        promise('every row arrives once the client reads on', count === RESULT.rows),
      ],
    };
  },
};
