import t from 'tap';
import { readShowShunt } from '../../dist/proxy/session/local/show-shunt.js';
import { lexMode } from '../../dist/proxy/sql/mode.js';

const MODE = lexMode({ sqlMode: '', charset: 'utf8mb4', mariadb: true, version: 101100 });
const client = (id, user, program, ms, shape) => ({
  id,
  user,
  program,
  shape,
  pins: [],
  connectedAt: id,
  inTransaction: ms !== undefined,
  uses: ms === undefined ? [] : [{ state: 'idle_in_transaction', ms }],
});
const snapshot = {
  at: 100,
  clients: [
    client(1, 'app', 'shop_web', undefined, 'SELECT (a) FROM t'),
    client(2, 'app', 'shop-cron', 9000, 'UPDATE t SET a = ?'),
    client(3, 'Report', undefined, 20_000, `SELECT ${'a'.repeat(2000)}`),
  ],
};
const ids = (rest) =>
  readShowShunt('clients', Buffer.from(`SHOW SHUNT CLIENTS ${rest}`), MODE)(snapshot).rows.map(([id]) => id);

t.test('LIKE, WHERE and LIMIT choose the rows, the longest holder first', async (t) => {
  for (const [rest, expected] of [
    [';', [3, 2, 1]],
    ["LIKE 'rep%'", [3]],
    ["like 'pp'", []],
    ['LIMIT 1', [3]],
    ["WHERE user = 'APP' LIMIT 1;", [2]],
    ['WHERE held_seconds > 10', [3]],
    ["WHERE `held_seconds` >= '9' AND id <> 3", [2]],
    ['WHERE 9.5 < held_seconds /* why not */', [3]],
    ['WHERE in_transaction', [3, 2]],
    ["WHERE id = 1 OR id = 2 AND user = 'nobody'", [1]],
    ["WHERE (id = 1 OR id = 3) AND NOT user = 'app'", [3]],
    ['WHERE id IN (1, 3)', [3, 1]],
    ['WHERE program IS NULL', [3]],
    ['WHERE held_seconds IS NOT NULL', [3, 2]],
    ["WHERE program NOT IN ('shop_web')", [2]],
    ['WHERE NOT held_seconds > 10', [2]],
    ["WHERE program LIKE 'shop_%'", [2, 1]],
    ["WHERE program LIKE 'shop\\_%'", [1]],
    ["WHERE program NOT LIKE '%web'", [2]],
    ["WHERE shape LIKE '%(a)%t'", [1]],
    ["WHERE user LIKE 'ap%pp'", []],
    [`WHERE shape LIKE '${'%a'.repeat(500)}%b'`, []],
  ]) {
    t.strictSame(ids(rest), expected, rest.slice(0, 60));
  }
});

t.test('whatever else follows the subject is refused, and the refusal names it', async (t) => {
  for (const [rest, message] of [
    ['WHERE usr = 1', /no column "usr".*id, user, address/],
    ['ORDER BY id', /"ORDER".*takes LIKE/],
    ['please', /"please"/],
    ['WHERE', /ends too soon/],
    ['WHERE (id = 1', /ends too soon/],
    ['WHERE id = 1 + 1', /"\+"/],
    ['WHERE id NOT', /ends too soon/],
    ['WHERE id = ?', /"\?"/],
    ['WHERE id BETWEEN 1 AND 2', /"BETWEEN"/],
    ["LIKE 'a' WHERE id = 1", /"WHERE"/],
    ['LIKE app', /"app"/],
    ['LIMIT 1, 2', /","/],
    [`WHERE ${'('.repeat(100_000)}`, /shorter filter/],
  ]) {
    t.throws(() => ids(rest), { code: 'bad_filter', errno: 1064, message }, rest.slice(0, 60));
  }
});
