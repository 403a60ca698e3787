/** `npm run bench`: progress on standard error, tables on standard output, and every figure in a JSON file. */
import fs from 'node:fs';
import os from 'node:os';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { loadEngine } from '../proxy/sandbox/engine.js';
import { drawChart } from './chart.js';
import { Lab, type Options } from './lab.js';
import { formatResult, type Result } from './report.js';
import type { Scenario } from './scenario.js';
import { commit, crash } from './scenarios/atomic.js';
import { cache } from './scenarios/cache.js';
import { chaos } from './scenarios/chaos.js';
import { consistency } from './scenarios/consistency.js';
import { cost } from './scenarios/cost.js';
import { clients, crowd, stalled } from './scenarios/crowds.js';
import { lag } from './scenarios/lag.js';
import { latency } from './scenarios/latency.js';
import { proxies } from './scenarios/proxies.js';
import { keyed, shards } from './scenarios/shards.js';
import { transactions } from './scenarios/transactions.js';
import { connect, shapes, tls } from './scenarios/variants.js';
import { WORKLOADS } from './scenarios/workloads.js';

const OFFLOAD = [lag, transactions, cache, proxies];
const MEASUREMENTS = [
  ...WORKLOADS,
  cost,
  consistency,
  ...OFFLOAD,
  latency,
  connect,
  clients,
  tls,
  shapes,
  commit,
  shards,
  keyed,
  crowd,
  stalled,
];
const SCENARIOS = [...MEASUREMENTS, chaos, crash];
const CHOICES: Record<string, Scenario[]> = {
  ...Object.fromEntries(SCENARIOS.map((scenario) => [scenario.name, [scenario]])),
  workloads: WORKLOADS,
};

function positive(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

const program = new Command('npm run bench --')
  .description('Measures Shunt on throwaway MariaDB servers. Needs Linux. Exits 1 if a promise is broken.')
  .addArgument(new Argument('[scenario...]', 'by default all but chaos and crash').choices(Object.keys(CHOICES)))
  .option('--rounds <n>', 'interleaved rounds', positive, 3)
  .option('--seconds <n>', 'length of one measurement', positive, 3)
  .option('--no-direct', 'leave the direct connection out of the five workloads')
  .option('--workers <n>', 'the setting "workers"')
  .addOption(new Option('--share-reads <flag>', 'the setting "pool.share_reads"').choices(['true', 'false']))
  .option('--node-flag <flag>', 'for the proxy, as in --node-flag=--cpu-prof', (f, all: string[]) => [...all, f], [])
  .option('--bin <file>', 'dist/proxy/cli/main.js of another build, to measure that')
  .option('--seed <n>', 'of chaos and crash', positive, 1)
  .option('--duration <seconds>', 'of chaos; it goes on until it has seen every strike', positive, 450)
  .option('--only <text>', 'run only those strikes of chaos whose names contain this')
  .option('--offload', 'run chaos with transaction_reads: replicas, the cache and follow_binlog', false)
  .option('--kills <n>', 'of crash', positive, 100)
  .option('--json <file>', 'where to write every figure of every round', 'bench-results.json')
  .option('--chart <file>', 'where to write the workloads as an SVG chart')
  .addHelpText(
    'after',
    `\nScenarios:\n${SCENARIOS.map(({ name, title }) => `  ${name.padEnd(12)} ${title}`).join('\n')}\n` +
      `  ${'workloads'.padEnd(12)} The first five, against HAProxy`,
  )
  .parse();

async function main(scenarios: Scenario[], options: Options & { json: string; chart?: string }): Promise<boolean> {
  if (process.platform !== 'linux') throw new Error('the benchmark reads /proc, so it needs Linux');
  if (options.chart && !scenarios.some((scenario) => WORKLOADS.includes(scenario))) {
    throw new Error('--chart draws the workloads; name at least one of them');
  }
  const engine = await loadEngine();
  if (engine.flavor !== 'mariadb') throw new Error(`the benchmark needs MariaDB, and found only ${engine.title}`);
  const lab = await Lab.create(engine, options);
  const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.versions.node}, ${engine.title}`;
  const method = `${options.rounds} rounds of ${options.seconds} s`;
  console.log(`# ${machine}${scenarios.some(({ unit }) => unit) ? `; medians of ${method}` : ''}\n`);

  const results: Result[] = [];
  for (const [i, scenario] of scenarios.entries()) {
    const { name, title, unit } = scenario;
    process.stderr.write(`[${i + 1}/${scenarios.length}] ${title}\n`);
    const result = { name, title, unit, ...(await scenario.run(lab)) };
    await lab.endScenario();
    console.log(`\n${formatResult(result)}\n`);
    results.push(result);
    fs.writeFileSync(options.json, `${JSON.stringify({ machine, options, results }, null, 2)}\n`);
  }
  if (options.chart) {
    const charted = results.filter((result) => WORKLOADS.some(({ name }) => name === result.name));
    fs.writeFileSync(options.chart, drawChart(charted, `${machine}; ${method}`));
  }
  process.stderr.write(`Wrote ${[options.json, options.chart].filter(Boolean).join(' and ')}\n`);
  return results.every(({ checks }) => checks.every(({ holds, kind }) => holds || kind === 'goal'));
}

// The sandbox ends its processes and deletes its files on exit.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
try {
  const chosen = program.args.length > 0 ? program.args.flatMap((name) => CHOICES[name]) : MEASUREMENTS;
  process.exit((await main(chosen, program.opts())) ? 0 : 1);
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  process.exit(1);
}
