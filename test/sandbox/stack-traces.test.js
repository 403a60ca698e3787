import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parseMetrics } from '../../dist/proxy/sandbox/metrics.js';
import { eventually, fileFor, freePort, ROOT, startProxy } from '../support/index.js';
import { moduleUrl } from '../support/processes.js';

/** The line of TypeScript that a stack names in `parseMetrics`. */
function sourceLine(stack) {
  const [, file, line] = /(proxy\/sandbox\/metrics\.\w+):(\d+)/.exec(stack);
  return file.endsWith('.ts') ? fs.readFileSync(path.join(ROOT, file), 'utf8').split('\n')[line - 1] : stack;
}

const FAULTY_LINE = /^ {2}return \[\.\.\.text\.matchAll/;

t.test("an error in a test's own process names the line of TypeScript", async (t) => {
  const stack = await Promise.resolve(null)
    .then(parseMetrics)
    .catch((error) => error.stack);
  t.match(sourceLine(stack), FAULTY_LINE);
});

for (const [where, workers] of [
  ['a proxy', 1],
  ['a worker', 2],
]) {
  t.test(`an error in ${where} names the line of TypeScript`, async (t) => {
    const fault = `
      import { parseMetrics } from ${moduleUrl('dist/proxy/sandbox/metrics.js')};
      process.on('SIGUSR2', () => parseMetrics(null));`;
    const file = fileFor({ topology: { primary: `127.0.0.1:${await freePort()}` } }, { workers });
    const nodeFlags = ['--import', `data:text/javascript,${encodeURIComponent(fault)}`];
    const proxy = await startProxy(t, file, { nodeFlags, wait: 'healthy' });
    const logged = (what) => eventually(() => proxy.logs().find(({ msg }) => msg.startsWith(what)), { what });
    const { pid } = workers > 1 ? await logged('worker started') : proxy.child;
    process.kill(pid, 'SIGUSR2');
    t.match(sourceLine((await logged('internal error')).err.stack), FAULTY_LINE);
  });
}
