import t from 'tap';
import { Catalog } from '../../dist/proxy/catalog/catalog.js';
import { tableId } from '../../dist/proxy/catalog/entries.js';

const table = () => ({ type: 'table', key: undefined, cascades: [] });

function filled(schemas, tables) {
  const catalog = new Catalog();
  for (let s = 0; s < schemas; s++)
    for (let n = 0; n < tables; n++) catalog.shelves.relations.set({ schema: `s${s}`, name: `t${n}` }, table());
  const view = catalog.viewFor('app', 0);
  return Array.from({ length: schemas }, (_, s) => view.relation({ schema: `s${s}`, name: 't0' })).filter(Boolean);
}

t.test('10,000 schemas of 20 tables are all kept, with one copy of what they share', async (t) => {
  const kept = filled(10_000, 20);
  t.strictSame([kept.length, new Set(kept).size], [10_000, 1]);
});

t.test('past its bound the catalogue drops whole schemas', async (t) => {
  const { length } = filled(3000, 100);
  t.ok(length > 2000 && length <= 2500, `${length} schemas were kept`);
});

t.test("what one user was refused is not another's, and expires", async (t) => {
  const catalog = new Catalog();
  const name = { schema: 's', name: 't' };
  catalog.shelves.relations.set(name, { type: 'hidden', account: 'a@%' }, { user: 'a', until: 10 });
  const seen = (user, now) => catalog.viewFor(user, now).relation(name)?.type;
  t.strictSame([seen('a', 9), seen('a', 10), seen('b', 9)], ['hidden', undefined, undefined]);
});

t.test('spellings that a server may take for one table share their marks', async (t) => {
  const idOf = (name) => tableId({ schema: 'App', name });
  for (const [a, b] of [
    ['Users', 'users'],
    ['İl', 'il'],
    ['ΟΔΟΣ', 'οδοσ'],
    ['É', 'é'],
  ])
    t.equal(idOf(a), idOf(b), a);
  t.not(idOf('用户'), idOf('订单'));
});
