import fc from 'fast-check';
import t from 'tap';
import { EVERYTHING, Ledger } from '../../dist/proxy/cluster/ledger.js';
import { runs } from '../sql/support.js';

const change = (table, rows, displaces = false) => new Map([[table, { rows: rows && new Set(rows), displaces }]]);

t.test('a read needs exactly the newest write that bears on it, or what all replicas have', async (t) => {
  const table = fc.constantFrom('a', 'b');
  const keys = fc.option(fc.array(fc.nat(4), { minLength: 1, maxLength: 2 }), { nil: undefined });
  const write = fc.record({ table, keys, displaces: fc.boolean(), all: fc.nat(9), reached: fc.nat(30) });
  const holds = (writes, read) => {
    const ledger = new Ledger();
    let [rows, displaced] = [0, 0];
    writes.forEach(({ table, keys, displaces, all, reached }, i) => {
      const mark = i + 1;
      ledger.note(mark, all === 0 ? EVERYTHING : change(table, keys, displaces));
      const floor = all === 0 ? mark : reached <= mark ? reached : 0;
      ledger.forgetUpTo(floor);
      const meets = !keys || !read.keys || keys.some((key) => read.keys.includes(key));
      rows = Math.max(rows, floor, table === read.table && meets ? mark : 0);
      displaced = Math.max(displaced, floor, table === read.table && displaces ? mark : 0);
    });
    return ledger.need(read.table, read.keys) === rows && ledger.displacedAt(read.table) === displaced;
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(write), fc.record({ table, keys }), holds), runs(500)));
});

t.test("a million rows fold into their table's mark, and the rows of other tables stay", async (t) => {
  const ledger = new Ledger();
  ledger.note(1, change('small', [1]));
  let most = 0;
  for (let mark = 2; mark < 1002; mark++) {
    const rows = Array.from({ length: 1000 }, (_, i) => mark * 1000 + i);
    ledger.note(mark, change('large', rows));
    most = Math.max(most, ledger.rowCount);
  }
  t.ok(most <= 100_000, `${most} rows were kept at most`);
  t.ok(ledger.need('large', [2000]) >= 2);
  t.strictSame([ledger.need('small', [1]), ledger.need('small', [2]), ledger.need('other')], [1, 0, 0]);
  ledger.forgetUpTo(1001);
  t.strictSame([ledger.rowCount, ledger.tableCount], [0, 0]);
});

t.test("the tables of 10,000 schemas fold into the cluster's mark", async (t) => {
  const ledger = new Ledger();
  for (let mark = 1; mark <= 100_000; mark++)
    ledger.note(mark, change(`s${mark % 10_000}.t${(mark / 10_000) | 0}`, [1]));
  t.ok(ledger.tableCount <= 20_000);
  t.ok(ledger.need('s1.t0', [1]) >= 1);
  t.equal(ledger.need('s0.t10', [1]), 100_000);
});
