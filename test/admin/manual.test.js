// The tables of docs/operations.md list exactly what the code has.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { METRICS } from '../../dist/proxy/admin/metrics.js';
import { GAUGES } from '../../dist/proxy/telemetry/counters.js';
import { ROOT } from '../support/index.js';

const manual = fs.readFileSync(path.join(ROOT, 'docs/operations.md'), 'utf8');
const sources = fs
  .readdirSync(path.join(ROOT, 'proxy'), { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => fs.readFileSync(path.join(ROOT, 'proxy', file), 'utf8'))
  .join('\n');

/** The rows under a heading whose first cell is code. */
function rowsUnder(heading) {
  const [section] = manual.split(`\n## ${heading}\n`)[1].split('\n## ');
  return section.match(/^\| `.*/gm).map((row) =>
    row
      .replaceAll('`', '')
      .split(/ *\| */)
      .slice(1),
  );
}

const inSources = (pattern) => [...new Set(Array.from(sources.matchAll(pattern), ([, name]) => name))].sort();

t.test('every metric is in the manual, with its type', async (t) => {
  const listed = rowsUnder('Metrics').map(([name, type]) => [name, type]);
  t.strictSame(
    listed,
    Object.entries(METRICS).map(([name, { type }]) => [name, type]),
  );
});

t.test('everything that is counted is exported', async (t) => {
  const exported = Object.keys(METRICS).filter((name) => 'zeros' in METRICS[name]);
  t.strictSame(
    inSources(/\b(?:counter|histogram)\('(\w+)'/g).map((name) => `shunt_${name}`),
    exported.sort(),
  );
});

t.test('what is exported as a gauge is what ends with its worker', async (t) => {
  const gauges = Object.keys(METRICS).filter((name) => 'zeros' in METRICS[name] && METRICS[name].type === 'gauge');
  t.strictSame([...GAUGES].map((name) => `shunt_${name}`).sort(), gauges.sort());
});

t.test("every error of the proxy's own is in the manual", async (t) => {
  const [shardFaults] = /type ShardFault =[^;]+/.exec(sources);
  const codes = [
    ...inSources(/(?:\bnew Refusal\(\s*|\brefuse\((?='\w+', [A-Z])|NEEDS_SECURE_LOGIN = )'(\w+)'/g),
    ...inSources(/\bonShards\('(\w+)'/g),
    ...shardFaults.match(/(?<=')\w+/g).map((fault) => `shard_${fault}`),
  ];
  t.strictSame(
    rowsUnder('Errors')
      .map(([code]) => code.replace(' †', ''))
      .sort(),
    [...new Set(codes)].sort(),
  );
});
