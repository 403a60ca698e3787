// Runs tap files, several at a time, and ends with a line of totals.
// tap's own command puts its module loaders into every Node process that a test starts, the proxy included,
// which changes the memory that tests measure and costs a second a file.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { Parser } from 'tap-parser';
import { run } from '../dist/proxy/sandbox/run.js';
import { engine, FLAVORS, noMysql } from './support/engines.js';
import { SOURCE_MAPS } from './support/processes.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    // Used where no file or folder is named.
    except: { type: 'string', multiple: true, default: [] },
    suffix: { type: 'string', default: '.test.js' },
    // A file spends part of its time waiting, so one more than the cores keeps them busy.
    jobs: { type: 'string', default: String(Math.min(os.availableParallelism() + 1, 4)) },
    // Seconds after which a file counts as hung. The longest takes half of that on two slow, busy cores.
    timeout: { type: 'string', default: '360' },
  },
});

function filesIn(place) {
  if (fs.statSync(place).isFile()) return [place];
  const names = fs.readdirSync(place, { recursive: true }).filter((name) => name.endsWith(flags.suffix));
  return names.sort().map((name) => path.join(place, name));
}

const isExcepted = (file) => flags.except.some((place) => file === place || file.startsWith(path.join(place, '/')));
const queue = positionals.length > 0 ? positionals.flatMap(filesIn) : filesIn('test').filter((f) => !isExcepted(f));

/** Counts assertions. A file that ends badly without a failed one counts as one failure. */
function count(stdout, status) {
  const counts = { passed: 0, failed: 0, skipped: 0 };
  const parser = new Parser();
  parser.on('result', ({ ok, skip, todo }) => counts[skip || todo ? 'skipped' : ok ? 'passed' : 'failed']++);
  parser.end(stdout);
  const sound = status === 0 && parser.ok && counts.passed + counts.skipped > 0;
  if (!sound) counts.failed ||= 1;
  return counts;
}

const totals = { passed: 0, failed: 0, skipped: 0 };
const failures = [];

async function runFile(file) {
  const started = Date.now();
  const { status, stdout, stderr } = await run(process.execPath, [SOURCE_MAPS, file], {
    env: { TAP_TIMEOUT: flags.timeout },
    timeout: (Number(flags.timeout) + 10) * 1000,
    mayFail: true,
  });
  const counts = count(stdout, status);
  for (const key of Object.keys(totals)) totals[key] += counts[key];
  const seconds = ((Date.now() - started) / 1000).toFixed(1);
  console.log(`${counts.failed ? 'FAIL' : 'ok  '} ${file} (${counts.passed} assertions, ${seconds} s)`);
  if (counts.failed) {
    failures.push(file);
    console.log(stdout.replace(/^\s*(ok \d|1\.\.).*\n/gm, '') + stderr);
  }
}

try {
  // Installed and initialised once, here, rather than by several files at a time.
  for (const flavor of FLAVORS) await engine(flavor);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}

await Promise.all(
  Array.from({ length: Number(flags.jobs) }, async () => {
    while (queue.length > 0) await runFile(queue.shift());
  }),
);

if (noMysql) console.log(`\nOnly MariaDB was used: ${noMysql}.`);
if (failures.length > 0) console.log(`\nFailed:\n${failures.map((file) => `  node test/run.js ${file}`).join('\n')}\n`);
console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.skipped} skipped`);
process.exitCode = totals.failed > 0 || totals.passed === 0 ? 1 : 0;
