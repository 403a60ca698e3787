import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { reloaded } from '../cli/serve-support.js';
import { connect, eventually, fileFor, run, scratchFolder, startCluster, startProxy, value } from '../support/index.js';
import { moduleUrl, script } from '../support/processes.js';

const { O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
const cluster = await startCluster(t, { replicas: 0 });

/** A named pipe that has a reader, who reads nothing. */
function pipe() {
  const name = path.join(scratchFolder('log'), 'pipe');
  execFileSync('mkfifo', [name]);
  return { name, reader: fs.openSync(name, O_RDONLY | O_NONBLOCK) };
}

function fill({ name }) {
  const writer = fs.openSync(name, O_WRONLY | O_NONBLOCK);
  try {
    for (;;) fs.writeSync(writer, '\n'.repeat(1024));
  } catch {
    fs.closeSync(writer);
  }
}

/** Each gives the place for the log, and what happens once the proxy has it open. */
const LOGS = {
  'on a full disk': () => ({ name: '/dev/full' }),
  'in a pipe that nobody reads': (t) => {
    const log = pipe();
    fill(log);
    t.teardown(() => fs.closeSync(log.reader));
    return log;
  },
  'in a pipe that gets closed': () => {
    const log = pipe();
    return { ...log, afterStart: () => fs.closeSync(log.reader) };
  },
};

for (const [where, make] of Object.entries(LOGS)) {
  for (const workers of [1, 2]) {
    t.test(`with its log ${where}, a proxy with ${workers} worker(s) serves, reloads and stops`, async (t) => {
      const log = make(t);
      const file = (rest) => fileFor(cluster, { workers, ...rest });
      const proxy = await startProxy(t, file(), { prelude: `exec >${log.name} 2>&1` });
      log.afterStart?.();
      if (workers > 1 && log.reader) {
        const [worker] = execFileSync('pgrep', ['-P', proxy.child.pid], { encoding: 'utf8' }).split('\n');
        process.kill(Number(worker), 'SIGKILL');
        await eventually(() => proxy.metric('shunt_worker_restarts_total'));
      }
      for (let i = 0; i < 4; i++) await t.rejects(connect(t, proxy, { password: 'wrong' }), { errno: 1045 });
      await reloaded(proxy, () => proxy.rewrite(file({ users: { app: { password: 'app' } } })));
      const client = await connect(t, proxy);
      t.equal(await value(client, 'SELECT 1'), 1);
      await client.end();
      t.equal(await proxy.metric('shunt_errors_total', { code: 'internal' }), 0);
      t.equal(await proxy.stop(), 0);
    });
  }
}

t.test("a pipe gets the workers' lines too", async (t) => {
  const { name, reader } = pipe();
  const proxy = await startProxy(t, fileFor(cluster, { workers: 2 }), { prelude: `exec 2>${name}` });
  const output = new net.Socket({ fd: reader, writable: false }).toArray();
  await t.rejects(connect(t, proxy, { password: 'wrong' }));
  await proxy.stop();
  const lines = (await output).join('').trim().split('\n');
  t.equal(lines.map((line) => JSON.parse(line)).filter(({ cause }) => cause === 'wrong_password').length, 1);
});

t.test('lines that wait for their reader are bounded, and a later line counts those that were dropped', async (t) => {
  const LINES = 20_000;
  const flood = `import { unlimitedLog } from ${moduleUrl('dist/proxy/telemetry/log.js')};
    for (let i = 0; i < ${LINES}; i++) unlimitedLog.info('x'.repeat(1000));
    console.log(process.stderr.writableLength);`;
  const { name, reader } = pipe();
  fill({ name });
  const marker = path.join(path.dirname(name), 'waiting');
  const ended = run('/bin/sh', ['-c', `exec "$@" >${marker} 2>${name}`, 'sh', process.execPath, ...script(flood)]);
  const waiting = Number(await eventually(() => fs.readFileSync(marker, 'utf8')));
  t.ok(waiting > 0 && waiting < 2 ** 21);
  const lines = (await new net.Socket({ fd: reader, writable: false }).toArray()).join('').trim().split('\n');
  await ended;
  t.match(JSON.parse(lines.pop()), { msg: /lines were lost/, lines: LINES - lines.length });
});
