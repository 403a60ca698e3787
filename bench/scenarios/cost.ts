/** Counts that hold still on a machine whose timings do not. Each is taken in a new process. */
import { asTarget } from '../lab.js';
import type { Row, Scenario } from '../scenario.js';
import { runSysbench } from '../sysbench.js';
import { probe } from '../usage.js';
import { OLTP } from './workloads.js';

/** In queries. Optimised code allocates less, so bytes are counted only once the compiler is done. */
const WORK = [
  { figure: 'calls', warmUp: 4000, measured: 10_000 },
  { figure: 'allocated', warmUp: 50_000, measured: 20_000 },
] as const;
const TIME_LIMIT_SECONDS = 120;

export const cost: Scenario = {
  name: 'cost',
  title: 'Function calls and bytes allocated per query',
  async run(lab) {
    const rows: Row[] = [];
    for (const { name, args, queriesPerEvent = 1 } of OLTP) {
      const load = async (port: number, queries: number): Promise<number> =>
        (await runSysbench(port, TIME_LIMIT_SECONDS, [...args, `--events=${queries / queriesPerEvent}`])).count;
      for (const label of ['bare relay', 'Shunt']) {
        const row: Row = { label: `${name}, ${label}` };
        for (const { figure, warmUp, measured } of WORK) {
          const cluster = await lab.cluster();
          const { flag, take } = probe(figure);
          const { port, pid } =
            label === 'Shunt'
              ? asTarget(label, await lab.shunt(cluster, {}, [flag]))
              : await lab.bareRelay(cluster, [flag]);
          await load(port, warmUp);
          await take(pid);
          // A run of one event has the same logins and prepares as a long one, so the difference is the queries' alone.
          const [few, fixed] = [await load(port, queriesPerEvent), await take(pid)];
          const [many, total] = [await load(port, measured), await take(pid)];
          row[figure] = (total - fixed) / (many - few);
          await lab.endScenario();
        }
        lab.progress(`${row.label}: ${row.calls?.toFixed(1)} calls, ${row.allocated?.toFixed(0)} bytes`);
        rows.push(row);
      }
    }
    return { rows, checks: [] };
  },
};
