import t from 'tap';
import { search } from '../../dist/proxy/admin/search.js';
import { scan } from '../../dist/proxy/sql/scan.js';
import { lexMode } from '../../dist/proxy/sql/mode.js';
import { shapeStats } from '../../dist/proxy/telemetry/shapes.js';

const WIDE = `SELECT ${Array.from({ length: 2000 }, (_, i) => `\`column ${i}\``).join(', ')} FROM t WHERE a = 'hunter2'`;

function ran(sql, reason, sqlMode = '') {
  const mode = lexMode({ sqlMode, charset: 'utf8mb4', mariadb: true, version: 101100 });
  return { text: shapeStats(scan(Buffer.from(sql), 0, sql.length, mode).shape.text).text, reason };
}

const runs = [
  ran('SELECT stock FROM products WHERE id = 1 FOR UPDATE', 'locking_read'),
  ran('SELECT stock FROM `products` WHERE id = 1', 'read'),
  ran('INSERT INTO orders_2024 (a, b) VALUES (1, 2)', 'write'),
  ran('SELECT "name" FROM "people" WHERE id IN (1, 2)', 'read', 'ANSI_QUOTES'),
  ran(WIDE, 'read'),
];
const find = (text) => search(text, runs, { clusters: [{ servers: [{ version: '10.11.0-MariaDB' }] }] });
const places = (text) => find(text).runs.map((run) => runs.indexOf(run));

t.test('a search finds the same again by what it gives back, which is short and has no literals', async (t) => {
  for (const [text, expected] of [
    ['', [0, 1, 2, 3, 4]],
    ['SELECT stock FROM products WHERE id = 3 FOR UPDATE', [0]],
    ["-- hunter2\nselect stock\n  from products where id='hunter2';", [1]],
    ["INSERT INTO orders_2024(a,b) VALUES (-1, 'hunter2'), (NULL, 0x2)", [2]],
    ['SELECT "name" FROM "people" WHERE id IN (7, 8, \'hunter2\')', [3]],
    [WIDE, [4]],
    ['products id=77', [0, 1]],
    ['2024', [2]],
    ['locking_read', [0]],
    ['locking read', [0]],
    ['write orders', [2]],
    ['may change data', [2]],
    ['DELETE FROM t WHERE a = "hunter2"', []],
    ["DELETE FROM t WHERE a = 'hunter2", []],
    ['/* hunter2 */', []],
  ]) {
    const kept = find(text).find;
    t.strictSame([places(text), places(kept)], [expected, expected], text.slice(0, 60));
    t.ok(kept.length < 2100 && !kept.includes('hunter2'), kept.slice(0, 60));
  }
});
