import { spawn } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { kernelLimits, Watchdog } from '../../dist/bench/cap.js';
import { probe } from '../../dist/bench/usage.js';

/** Runs each message as a function, and answers with its result or its error. */
const PROGRAM = `
  globalThis.fill = (megabytes) => void (globalThis.kept = Buffer.alloc(megabytes << 20, 1));
  process.on('message', (source) => {
    try {
      process.send(eval(source)() ?? 'done');
    } catch (error) {
      process.send(error.message);
    }
  });`;

function start(t, ...flags) {
  const child = spawn(process.execPath, [...flags, '-e', PROGRAM], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
  t.teardown(() => child.kill());
  const ask = async (body) => {
    child.send(`() => { ${body} }`);
    return (await once(child, 'message'))[0];
  };
  return { child, ask };
}

t.test('the kernel gives a confined process nearly all of its memory and descriptors, and no more', async (t) => {
  const { ask } = start(t, kernelLimits({ megabytes: 128, descriptors: 64 }));
  t.match(await ask('fill(140)'), /allocation failed/);
  t.equal(await ask('fill(90)'), 'done');
  t.match(await ask("for (let i = 0; i < 64; i++) fs.openSync('/dev/null')"), /EMFILE/);
});

t.test('the watchdog reports a peak that is over, once, and kills a process that passes its cap', async (t) => {
  const { child, ask } = start(t, '--expose-gc');
  await ask('fill(100); kept = null; gc(); gc()');
  const watchdog = new Watchdog({ child }, 200);
  t.teardown(() => watchdog.stop());
  const [first, second] = [watchdog.takePeak(), watchdog.takePeak()];
  t.ok(first - second > 90, `${first}, then ${second}`);
  void ask('fill(200)');
  t.strictSame(await once(child, 'exit'), [null, 'SIGKILL']);
});

t.test('live memory has what a process keeps, and none of its garbage', async (t) => {
  const { flag, take } = probe('live');
  const { child, ask } = start(t, flag);
  const megabytesAfter = (body) => ask(body).then(async () => (await take(child.pid)) / 2 ** 20);
  const before = await megabytesAfter('');
  t.equal(Math.round(((await megabytesAfter('fill(50)')) - before) / 10), 5);
  t.ok((await megabytesAfter('kept = null')) - before < 5);
});
