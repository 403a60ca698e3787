import t from 'tap';
import { run } from '../support/index.js';
import { behavesAsDirect, program, requirePackages, onEachServer } from './compare.js';

await requirePackages(['php-cli', 'php-mysql'], ['php', '--ri', 'pdo_mysql']);

onEachServer(t, async (t, stack) => {
  await t.test('PDO with native prepares works as on a plain server', (t) =>
    behavesAsDirect(t, stack, async (port) => (await run('php', [program('pdo.php'), String(port)])).stdout, [
      'each write is seen [[1,1],[2,2],[3,3]]',
      'changed and found [0,3]',
      'time zone "1970-01-01 02:00:00"',
      'blob true',
      'in transaction [true,false]',
      'found rows 3',
    ]),
  );
});
