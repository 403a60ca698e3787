// Seeded reads and writes, as text and prepared, on four shards and on one plain schema. Each has the plain schema's
// answer or is refused. SEED and STATEMENTS choose other and longer runs.
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { MAIN_FLAVORS } from '../support/index.js';
import { answer } from './answers.js';
import { Statements } from './statements.js';
import { onAll, startShop } from './support.js';

const SEED = Number(process.env.SEED ?? 1);
const COUNT = Number(process.env.STATEMENTS ?? 600);
const MOST_REFUSED = 0.04;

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
    await compare({ sql: 'SELECT * FROM orders', ordered: false });
    t.strictSame(wrong.slice(0, 3), [], 'no answer differs');
    t.ok(refused.length <= COUNT * MOST_REFUSED, `${refused.length} of ${COUNT} are refused`, { refused });
    t.ok(answered >= COUNT * 0.85, `${answered} of ${COUNT} succeed on both`);
  });
}
