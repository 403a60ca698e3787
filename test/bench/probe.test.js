import { spawn } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { probe } from '../../dist/bench/usage.js';

/** For each message, a million calls that each allocate an array of 100 elements: 848 bytes with its headers. */
const PROGRAM = `
  const allocate = () => (globalThis.kept = new Array(100));
  process.on('message', () => {
    for (let i = 0; i < 1e6; i++) allocate();
    process.send('done');
  });
  process.send('ready');`;

for (const [figure, expected] of Object.entries({ calls: 1e6, allocated: 848e6 })) {
  t.test(`the probe counts ${figure} within 1% for a program whose work is known`, async (t) => {
    const { flag, take } = probe(figure);
    const child = spawn(process.execPath, [flag, '-e', PROGRAM], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    t.teardown(() => child.kill());
    await once(child, 'message');
    await take(child.pid);
    for (const round of [1, 2]) {
      child.send('work');
      await once(child, 'message');
      const counted = await take(child.pid);
      t.ok(Math.abs(counted / expected - 1) < 0.01, `round ${round}: ${counted}`);
    }
  });
}
