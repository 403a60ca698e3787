// Seeded reads and writes, as text and prepared, on four shards and on one plain schema. Each has the plain schema's
// answer or is refused. SEED and STATEMENTS choose other and longer runs.
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { MAIN_FLAVORS } from '../support/index.js';
import { Statements } from './statements.js';
import { onAll, startShop } from './support.js';

const SEED = Number(process.env.SEED ?? 1);
const COUNT = Number(process.env.STATEMENTS ?? 600);
const MOST_REFUSED = 0.04;

const BIT = 16;
/** Within each, a server chooses the type by its plan. */
const FAMILIES = { integer: [1, 2, 3, 8, 9, BIT], string: [15, 249, 250, 251, 252, 253, 254] };
const familyOf = (type) => Object.keys(FAMILIES).find((name) => FAMILIES[name].includes(type)) ?? type;

/** One spelling for all the strings that any of the collations takes for equal. */
const loosely = (text) =>
  text
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .replace(/ß|ss/, 's')
    .replace(/ +(x?)$/, '$1');

async function answer(client, method, [sql, values], { ordered, grouped }) {
  const [result, fields] = await client[method]({ sql, values, rowsAsArray: true }).catch((error) => [error]);
  if (result instanceof Error)
    return result.message.startsWith('Shunt:') ? { refused: result.message } : { errno: result.errno };
  if (!fields) return { affected: result.affectedRows, info: result.info };
  const cellOf = (cell, i) => {
    if (!Buffer.isBuffer(cell)) return cell === null ? null : grouped ? loosely(`${cell}`) : `${cell}`;
    return fields[i].columnType === BIT ? `${cell.readUIntBE(0, cell.length)}` : cell.toString('hex');
  };
  const rows = result.map((row) => JSON.stringify(row.map(cellOf)));
  return {
    columns: fields.map(({ name, columnType }) => `${name}: ${familyOf(columnType)}`),
    rows: ordered ? rows : rows.sort(),
  };
}

for (const flavor of MAIN_FLAVORS) {
  t.test(`on ${flavor}`, async (t) => {
    const shop = await startShop(t, { flavor });
    const [sharded, plain] = await shop.pair(t, { supportBigNumbers: true, bigNumberStrings: true });
    const statements = new Statements(SEED, flavor === 'mariadb');
    await onAll([sharded, plain], ...statements.setup());
    const wrong = [];
    const refused = [];
    let answered = 0;
    const compare = async (statement) => {
      const prepared = statements.random() < 0.5;
      const sent = prepared ? statements.bound(statement.sql) : [statements.written(statement.sql)];
      const method = prepared ? 'execute' : 'query';
      const got = await answer(sharded, method, sent, statement);
      if (got.refused) return refused.push(`${sent[0]}\n  ${got.refused}`);
      const want = await answer(plain, method, sent, statement);
      if (!isDeepStrictEqual(got, want)) wrong.push({ method, sent, got, want });
      if (want.errno === undefined) answered++;
    };
    for (let i = 0; i < COUNT; i++) {
      if (i % 50 === 40) await onAll([sharded, plain], 'BEGIN');
      if (i % 10 !== 5) await compare(statements.read());
      else await compare({ sql: statements.write() });
      if (i % 50 === 49) await onAll([sharded, plain], statements.pick(['COMMIT', 'ROLLBACK']));
    }
    await compare({ sql: 'SELECT * FROM orders' });
    if (process.env.WHY)
      (await import('node:fs')).writeFileSync(`/tmp/lead-${flavor}.json`, JSON.stringify({ wrong, refused }));
    t.strictSame(wrong.slice(0, 3), [], 'no answer differs');
    t.ok(refused.length <= COUNT * MOST_REFUSED, `${refused.length} of ${COUNT} are refused`, { refused });
    t.ok(answered >= COUNT * 0.85, `${answered} of ${COUNT} succeed on both`);
  });
}
