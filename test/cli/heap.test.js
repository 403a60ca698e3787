import t from 'tap';
import { run } from '../support/index.js';
import { moduleUrl, script } from '../support/processes.js';

const LIVE_MB = 40;

t.test('objects that live for a while and then die do not let the heap grow to several times its use', async (t) => {
  const { stdout } = await run(
    process.execPath,
    // With collections that stop the program, the peak does not depend on the machine's speed.
    [
      '--no-incremental-marking',
      '--single-threaded-gc',
      '--max-semi-space-size=1',
      ...script(`
      import { limitHeapGrowth } from ${moduleUrl('dist/proxy/cli/heap.js')};
      limitHeapGrowth();
      const live = new Array(${LIVE_MB} * 128);
      let peak = 0;
      for (let i = 0; i < 10 * live.length; i++) {
        live[i % live.length] = new Array(1024).fill(i);
        if (i % 128 === 0) peak = Math.max(peak, process.memoryUsage().heapUsed);
      }
      console.log(Math.round(peak / 2 ** 20));`),
    ],
  );
  t.ok(Number(stdout) < 2.5 * LIVE_MB, `${stdout.trim()} MB at most, for ${LIVE_MB} MB alive`);
});
