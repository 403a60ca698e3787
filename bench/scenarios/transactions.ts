/** Requests that are each a transaction, as an ORM makes them, with each `transaction_reads`. */
import type { SandboxServer } from '../../proxy/sandbox/server.js';
import { asTarget, type Target } from '../lab.js';
import { compare, type Contender } from '../rounds.js';
import { figure, goal, type Scenario } from '../scenario.js';
import { luaTest, runSysbench, TABLE_ROWS } from '../sysbench.js';
import { spared, tallied } from '../tally.js';

const CLIENTS = 16;
const LEVELS = ['READ COMMITTED', 'REPEATABLE READ'];

/** Four reads and an end. One request in ten also writes, and reads its write. Two of the four read the written table. */
const REQUEST = `
  local id = sysbench.rand.uniform(1, ${TABLE_ROWS - 10})
  local range = string.format("BETWEEN %d AND %d", id, id + 9)
  con:query("SELECT * FROM sbtest1 WHERE id = " .. id)
  con:query("SELECT * FROM sbtest2 WHERE id " .. range)
  con:query("SELECT b.c FROM sbtest3 a JOIN sbtest4 b ON b.id = a.k WHERE a.id = " .. id)
  con:query("SELECT SUM(k) FROM sbtest1 WHERE id " .. range)
  if sysbench.rand.uniform(1, 10) == 1 then
    con:query("UPDATE sbtest1 SET k = k + 1 WHERE id = " .. id)
    con:query("SELECT * FROM sbtest1 WHERE id = " .. id)
  end
  con:query("COMMIT")`;

function requests(primary: SandboxServer, level: string): Contender['load'] {
  const test = luaTest(REQUEST, ['SET autocommit = 0', `SET SESSION TRANSACTION ISOLATION LEVEL ${level}`]);
  return async (port, length) => {
    const run = () => runSysbench(port, length, [test, `--threads=${CLIENTS}`]);
    const [{ count, reads, events, seconds, p99 }, ran] = await tallied([primary], run);
    const shares = { offPrimary: spared(ran.selects, reads), statementsOffPrimary: spared(ran.statements, count) };
    return { count: events, seconds, p99, ...shares };
  };
}

export const transactions: Scenario = {
  name: 'transactions',
  title: `Requests in transactions, one in ten writing, ${CLIENTS} clients, by transaction_reads`,
  unit: 'request',
  async run(lab) {
    const cluster = await lab.cluster();
    const targets: Target[] = [{ label: 'direct', port: cluster.primary.port }];
    for (const setting of ['primary', 'replicas']) {
      targets.push(asTarget(setting, await lab.shunt(cluster, { transaction_reads: setting })));
    }
    const contenders = LEVELS.flatMap((level) => {
      const [load, baseline] = [requests(cluster.primary, level), `${level}, direct`];
      return targets.map((target) => ({ ...target, label: `${level}, ${target.label}`, baseline, load }));
    });
    const rows = await compare(lab, contenders);
    const staysOff = (level: string): boolean => figure(rows, `${level}, replicas`, 'offPrimary') >= 80;
    return {
      rows,
      checks: LEVELS.map((level) => goal(`"replicas" keeps 80% of reads off the primary at ${level}`, staysOff(level))),
    };
  },
};
