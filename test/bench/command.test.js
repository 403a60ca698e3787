import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { summarise } from '../../dist/bench/rounds.js';
import { ROOT, run, scratchFolder } from '../support/index.js';

t.test('rounds are summed up by their median, but no stale read is dropped', async (t) => {
  const rounds = [
    { perSecond: 100, stale: 0 },
    { perSecond: 9, stale: 1 },
    { perSecond: 20, stale: 0 },
  ];
  t.match(summarise('odd', rounds), { perSecond: 20, stale: 1 });
  t.match(summarise('even', rounds.slice(1)), { perSecond: 14.5 });
});

t.test('a short run gives the same figure in its table, its JSON and its chart', async (t) => {
  const cwd = scratchFolder('bench');
  const args = ['point', '--rounds=1', '--seconds=1', '--no-direct', '--json=out.json', '--chart=out.svg'];
  const { stdout } = await run(process.execPath, [path.join(ROOT, 'dist/bench/main.js'), ...args], { cwd });
  const read = (name) => fs.readFileSync(path.join(cwd, name), 'utf8');
  const [haproxy, shunt, bare] = JSON.parse(read('out.json')).results[0].rows;
  t.equal(shunt.ratio, shunt.perSecond / haproxy.perSecond);
  t.ok(shunt.proxyUserCpu > 0 && shunt.proxyCpu > shunt.proxyUserCpu && shunt.p99 > 0);
  t.match(bare, { label: 'bare relay', ratio: bare.perSecond / haproxy.perSecond });
  t.match(stdout, new RegExp(`\\| Shunt .* ${shunt.ratio.toFixed(2)} \\|`));
  t.match(read('out.svg'), `>${shunt.ratio.toFixed(2)}<`);
});
