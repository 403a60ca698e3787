/** 90% reads and 10% writes in autocommit, at each `read_consistency`. */
import { randomInt } from 'node:crypto';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { asTarget } from '../lab.js';
import { drive, type LoadOptions } from '../load.js';
import { compare, type Contender, type Work } from '../rounds.js';
import { figure, goal, promise, type Scenario } from '../scenario.js';

const LEVELS = ['none', 'session', 'proxy', 'cluster'];
const CLIENTS = 16;
const RATE = 1000;
/** Few, so that a read often follows a write of the same row closely. */
const ROWS = 16;

let lastVersion = 0;

/** A read is stale if it shows less than a write of its row that was acknowledged before the read was sent. */
async function mixed(connections: Connection[], primaryId: number, options: LoadOptions): Promise<Work> {
  const acknowledged = new Array<number>(ROWS).fill(0);
  const own = connections.map(() => new Array<number>(ROWS).fill(0));
  const seen = { reads: 0, onReplicas: 0, stale: 0, staleOwn: 0 };

  const work = await drive(options, async (lane) => {
    const id = randomInt(ROWS);
    if (randomInt(10) === 0) {
      const version = ++lastVersion;
      await connections[lane].query(`UPDATE versions SET v = GREATEST(v + 1, ${version}) WHERE id = ${id}`);
      acknowledged[id] = Math.max(acknowledged[id], version);
      own[lane][id] = version;
      return;
    }
    const least = acknowledged[id];
    const sql = `SELECT v, @@server_id AS server FROM versions WHERE id = ${id}`;
    const [[row]] = await connections[lane].query<RowDataPacket[]>(sql);
    seen.reads++;
    if (row.server !== primaryId) seen.onReplicas++;
    if (row.v < least) seen.stale++;
    if (row.v < own[lane][id]) seen.staleOwn++;
  });
  return { ...work, onReplicas: (100 * seen.onReplicas) / seen.reads, stale: seen.stale, staleOwn: seen.staleOwn };
}

export const consistency: Scenario = {
  name: 'consistency',
  title: `90% reads and 10% writes in autocommit, ${CLIENTS} clients`,
  unit: 'query',
  async run(lab) {
    const cluster = await lab.cluster();
    await cluster.primary.query(`
      CREATE OR REPLACE TABLE app.versions (id INT PRIMARY KEY, v INT NOT NULL)
      SELECT seq AS id, 0 AS v FROM app.seq_0_to_${ROWS - 1}`);
    const paced = (level: string): string => `${level}, ${RATE}/s`;
    const flatOut = (level: string): string => `${level}, flat out`;

    const contenders: Contender[] = [];
    for (const level of LEVELS) {
      const shunt = await lab.shunt(cluster, { read_consistency: level });
      const connections = await lab.connections(shunt.port, CLIENTS);
      for (const [label, rate] of [[paced(level), RATE], [flatOut(level)]] as const) {
        const load: Contender['load'] = (_, seconds) =>
          mixed(connections, cluster.primary.id, { seconds, lanes: CLIENTS, rate });
        contenders.push({ ...asTarget(label, shunt), load });
      }
    }
    const rows = await compare(lab, contenders);
    const never = (level: string, name: 'stale' | 'staleOwn'): boolean =>
      figure(rows, paced(level), name) + figure(rows, flatOut(level), name) === 0;
    return {
      rows,
      checks: [
        promise('"session" never misses a write of its own connection', never('session', 'staleOwn')),
        promise('"proxy" and "cluster" give no stale read', never('proxy', 'stale') && never('cluster', 'stale')),
        goal(`"proxy" keeps 80% of reads on replicas at ${RATE}/s`, figure(rows, paced('proxy'), 'onReplicas') >= 80),
      ],
    };
  },
};
