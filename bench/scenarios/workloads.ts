/** The same load sent directly, through HAProxy and the bare relay to the primary, and through Shunt with two replicas. */
import { streamResult } from '../client.js';
import { asTarget, type Lab, type Target } from '../lab.js';
import { drive } from '../load.js';
import { compare, type Contender, type Work } from '../rounds.js';
import { figure, goal, type Scenario } from '../scenario.js';
import { runSysbench, TEXT_PROTOCOL } from '../sysbench.js';

export async function relays(lab: Lab, direct = lab.options.direct): Promise<Target[]> {
  const cluster = await lab.cluster();
  return [
    ...(direct ? [{ label: 'direct', port: cluster.primary.port }] : []),
    await lab.haproxy(cluster),
    asTarget('Shunt', await lab.shunt(cluster)),
  ];
}

function workload(about: Omit<Scenario, 'run'>, least: number, load: Contender['load']): Scenario {
  return {
    ...about,
    async run(lab) {
      const targets = [...(await relays(lab)), await lab.bareRelay(await lab.cluster())];
      const contenders = targets.map((target) => ({ ...target, load }));
      const rows = await compare(lab, contenders, 'HAProxy');
      return { rows, checks: [goal(`Shunt reaches ${least} of HAProxy`, figure(rows, 'Shunt', 'ratio') >= least)] };
    },
  };
}

const POINT = 'oltp_point_select';

/** `least` is the goal, as a share of HAProxy's throughput. */
export const OLTP = [
  { name: 'point', title: 'Point selects, text, 32 clients', least: 1.2, args: [POINT, '--threads=32', TEXT_PROTOCOL] },
  { name: 'prepared', title: 'Point selects, prepared, 32 clients', least: 1.2, args: [POINT, '--threads=32'] },
  { name: 'single', title: 'Point selects, text, 1 client', least: 0.88, args: [POINT, '--threads=1', TEXT_PROTOCOL] },
  {
    name: 'read-write',
    title: 'Read-write transactions, 16 clients',
    least: 0.92,
    args: ['oltp_read_write', '--threads=16'],
    queriesPerEvent: 20,
  },
];

const STREAMED_ROWS = 1_000_000;

async function streamRows(port: number, seconds: number): Promise<Work> {
  const sql = `SELECT seq, REPEAT('x', 100) FROM seq_1_to_${STREAMED_ROWS}`;
  const work = await drive({ seconds, lanes: 1 }, () => streamResult(port, 'app', sql));
  return { ...work, count: (work.count * STREAMED_ROWS) / 1000 };
}

export const WORKLOADS: Scenario[] = [
  ...OLTP.map(({ name, title, least, args }) =>
    workload({ name, title, unit: 'query' }, least, (port, seconds) => runSysbench(port, seconds, args)),
  ),
  workload({ name: 'stream', title: 'A million rows streamed', unit: 'thousand rows' }, 0.9, streamRows),
];
