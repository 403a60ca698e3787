/** Repeated reads of a few rows: directly, and through Shunt without and with its cache. */
import { randomInt } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import type { SandboxServer } from '../../proxy/sandbox/server.js';
import { asTarget, type Target } from '../lab.js';
import { drive } from '../load.js';
import { compare, type Contender } from '../rounds.js';
import { figure, goal, type Scenario } from '../scenario.js';
import { luaTest, runSysbench, TEXT_PROTOCOL } from '../sysbench.js';
import { spared, tallied } from '../tally.js';

type Load = Contender['load'];

const CLIENTS = 32;
const HOT_ROWS = 1000;
const WRITES = { lanes: 4, rate: 100 };

/** Uniform, because sysbench's default sends most reads to a hundredth of the rows. */
const POINT = ['oltp_point_select', '--tables=1', `--table-size=${HOT_ROWS}`, '--rand-type=uniform'];

/** Sums up 100 pairs of rows, in as many different statements as there are hot rows. */
const JOIN = `
  local id = sysbench.rand.uniform(1, ${HOT_ROWS})
  con:query(string.format(
    "SELECT COUNT(*), SUM(b.k) FROM sbtest2 a JOIN sbtest3 b ON b.id = a.k WHERE a.id BETWEEN %d AND %d", id, id + 99))`;

function reads(servers: SandboxServer[], args: string[]): Load {
  return async (port, length) => {
    const run = () => runSysbench(port, length, [...args, `--threads=${CLIENTS}`]);
    const [{ count, seconds, p99 }, ran] = await tallied(servers, run);
    return { count, seconds, p99, offServers: spared(ran.selects, count) };
  };
}

function underWrites(writers: Connection[], load: Load): Load {
  const write = (lane: number): Promise<unknown> =>
    writers[lane].query('UPDATE sbtest1 SET k = k + 1 WHERE id = ?', [1 + randomInt(HOT_ROWS)]);
  return async (port, seconds) => (await Promise.all([load(port, seconds), drive({ ...WRITES, seconds }, write)]))[0];
}

export const cache: Scenario = {
  name: 'cache',
  title: `Reads of ${HOT_ROWS} hot rows, ${CLIENTS} clients, without and with the cache`,
  unit: 'query',
  async run(lab) {
    const cluster = await lab.cluster();
    const direct: Target = { label: 'direct', port: cluster.primary.port };
    const plain = asTarget('Shunt', await lab.shunt(cluster));
    const cached = asTarget('cache', await lab.shunt(cluster, { cache: {} }));
    const writers = await lab.connections(cached.port, WRITES.lanes);

    const text = reads(cluster.servers, [...POINT, TEXT_PROTOCOL]);
    const race = (name: string, load: Load, targets: Target[]): Contender[] =>
      targets.map((target) => ({ ...target, label: `${name}, ${target.label}`, baseline: `${name}, direct`, load }));
    const rows = await compare(lab, [
      ...race('text', text, [direct, plain, cached]),
      ...race('prepared', reads(cluster.servers, POINT), [direct, plain, cached]),
      ...race('join', reads(cluster.servers, [luaTest(JOIN)]), [direct, cached]),
      { ...cached, label: `text, cache, ${WRITES.rate} writes/s`, load: underWrites(writers, text) },
    ]);
    return {
      rows,
      checks: ['text', 'prepared', 'join'].map((name) =>
        goal(`the cache matches a direct connection: ${name}`, figure(rows, `${name}, cache`, 'ratio') >= 1),
      ),
    };
  },
};
