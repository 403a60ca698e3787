/** One table in eight shards on two clusters, beside the same rows in one plain schema. */
import type { SandboxCluster } from '../../proxy/sandbox/cluster.js';
import { SHUNT_BIN } from '../../proxy/sandbox/shunt.js';
import { streamResult } from '../client.js';
import { asTarget, connect, type FileKeys, type Lab, type Target } from '../lab.js';
import { drive } from '../load.js';
import { compare, type Contender } from '../rounds.js';
import { figure, goal, promise, type Scenario } from '../scenario.js';
import { luaTest, runSysbench } from '../sysbench.js';
import { forgetPeak, peakMegabytes } from '../usage.js';

const SHARDS = 8;
const ROWS = 1_000_000;
const KEYED_ROWS = 10_000;
const KEYED_CLIENTS = 16;
const MOST_GROWTH_MB = 64;

const clusterOf = (shard: number): 'east' | 'west' => (shard % 2 === 0 ? 'east' : 'west');

/** The rows with the keys `first`, `first + step` and so on. */
const filled = (schema: string, rows: number, first: number, step: number): string =>
  `CREATE DATABASE ${schema} CHARSET utf8mb4; GRANT ALL ON ${schema}.* TO app; USE ${schema};
  CREATE TABLE orders (uid INT PRIMARY KEY, total DECIMAL(10, 2), name VARCHAR(32), note CHAR(60), KEY (name));
  INSERT INTO orders SELECT seq, CRC32(seq) % 100000 / 100, MD5(seq), REPEAT('x', 60) FROM seq_${first}_to_${rows - 1}_step_${step}`;

/** Starts the servers. The sharded schema is `app`, since sysbench logs in to that. */
async function startShards(
  lab: Lab,
  rows: number,
): Promise<{ east: SandboxCluster; file: (keys: FileKeys) => FileKeys }> {
  const shards = Array.from({ length: SHARDS }, (_, i) => ({ cluster: clusterOf(i), schema: `app_${i}` }));
  const start = (name: string): Promise<SandboxCluster> => {
    const own = shards.flatMap(({ cluster, schema }, i) => (cluster === name ? filled(schema, rows, i, SHARDS) : []));
    const setup = [...own, ...(name === 'east' ? [filled('plain', rows, 0, 1)] : [])].join(';');
    return lab.ownCluster({ replicas: 1, setup, options: ['--innodb-buffer-pool-size=512M'] });
  };
  lab.progress(`loading ${rows} rows`);
  const [east, west] = await Promise.all(['east', 'west'].map(start));
  await lab.settled();
  const file = (keys: FileKeys): FileKeys => ({
    clusters: { east: east.topology, west: west.topology },
    default_cluster: 'east',
    shards: { app: { key: 'uid', by: 'modulo', clusters: shards, ...keys } },
  });
  return { east, file };
}

const SMALL_READS = {
  count: 'SELECT COUNT(*) FROM orders',
  'page by an index': 'SELECT * FROM orders ORDER BY name LIMIT 20 OFFSET 100',
  'page without one': 'SELECT * FROM orders ORDER BY total DESC, uid LIMIT 20 OFFSET 100',
};
const LARGE_READS = {
  'all rows by key': 'SELECT * FROM orders ORDER BY uid',
  'all rows by name': 'SELECT * FROM orders ORDER BY name',
};

export const shards: Scenario = {
  name: 'shards',
  title: `Reads of a million rows in ${SHARDS} shards, and in one schema, 1 client`,
  unit: 'query',
  async run(lab) {
    const { east, file } = await startShards(lab, ROWS);
    // Each has a proxy of its own, so that neither is charged with the other's garbage.
    const proxy = async (label: string): Promise<Target> =>
      asTarget(label, await lab.shunt(east, file({ across_shards: true })));
    const places = [
      { ...(await proxy('one schema')), schema: 'plain' },
      { ...(await proxy(`${SHARDS} shards`)), schema: 'app' },
    ];
    const clients = await Promise.all(places.map(({ port, schema }) => connect(port, schema)));
    const differing: string[] = [];
    for (const [name, sql] of Object.entries(SMALL_READS)) {
      const [plain, sharded] = await Promise.all(
        clients.map(async (client) => JSON.stringify((await client.query(sql))[0])),
      );
      if (plain !== sharded) differing.push(name);
    }

    const contenders = Object.entries({ ...SMALL_READS, ...LARGE_READS }).flatMap(([name, sql]) =>
      places.map((place, i): Contender => ({
        ...place,
        label: `${name}, ${place.label}`,
        baseline: `${name}, one schema`,
        async load(port, seconds) {
          forgetPeak(place.pid);
          const read = (): Promise<unknown> =>
            name in LARGE_READS ? streamResult(port, place.schema, sql) : clients[i].query(sql);
          const { count, seconds: elapsed } = await drive({ seconds, lanes: 1 }, read);
          return {
            count,
            seconds: elapsed,
            mean: (1000 * elapsed) / count,
            peakMemory: peakMegabytes(place.pid),
          };
        },
      })),
    );
    const rows = await compare(lab, contenders);
    for (const client of clients) client.destroy();
    const [plain, merged] = places.map((place) =>
      rows.flatMap(({ label, rounds = [] }) =>
        label.endsWith(place.label) ? rounds.map(({ peakMemory = NaN }) => peakMemory) : [],
      ),
    );
    const growth = Math.max(...merged) - Math.min(...plain);
    return {
      rows,
      checks: [
        promise(
          `the counts and pages are those of one schema${differing.map((name) => `; not ${name}`).join('')}`,
          differing.length === 0,
        ),
        promise(
          `the highest peak on shards is under ${MOST_GROWTH_MB} MB above the lowest on one schema: ${growth.toFixed(0)} MB`,
          growth < MOST_GROWTH_MB,
        ),
      ],
    };
  },
};

const KEY = `sysbench.rand.uniform(0, ${KEYED_ROWS - 1})`;
const KEYED = {
  select: `con:query("SELECT * FROM orders WHERE uid = " .. ${KEY})`,
  update: `con:query("UPDATE orders SET total = total + 1 WHERE uid = " .. ${KEY})`,
};

export const keyed: Scenario = {
  name: 'keyed',
  title: `Statements with a key on ${SHARDS} shards, ${KEYED_CLIENTS} clients`,
  unit: 'query',
  async run(lab) {
    const { east, file } = await startShards(lab, KEYED_ROWS);
    // With --bin, the first is the other build, which need not know the keys of the second.
    const before = asTarget(lab.options.bin ? 'other build' : 'without across_shards', await lab.shunt(east, file({})));
    const after = asTarget(
      'across_shards',
      await lab.shunt(east, file({ across_shards: true, unique_ids: true }), [], SHUNT_BIN),
    );
    const race = (name: string, body: string, target: Target): Contender => ({
      ...target,
      label: `${name}, ${target.label}`,
      baseline: `${name}, ${before.label}`,
      load: (port, seconds) => runSysbench(port, seconds, [luaTest(body), `--threads=${KEYED_CLIENTS}`]),
    });
    const contenders = Object.entries(KEYED).flatMap(([name, body]) =>
      [before, after].map((target) => race(name, body, target)),
    );
    const rows = await compare(lab, contenders);
    const ratioOf = (name: string): number => figure(rows, `${name}, across_shards`, 'ratio');
    return {
      rows,
      checks: Object.keys(KEYED).map((name) => goal(`it reaches 0.95 of that: ${name}`, ratioOf(name) >= 0.95)),
    };
  },
};
