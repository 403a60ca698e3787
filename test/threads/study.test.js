// A text that has been studied is overwritten here, so an answer can only be right if it was worked out ahead.
import t from 'tap';
import { withAnswers } from '../../dist/proxy/sql/answers.js';
import { LONG_TEXT } from '../../dist/proxy/sql/bounds.js';
import * as details from '../../dist/proxy/sql/details.js';
import { dynamicRisks } from '../../dist/proxy/sql/dynamic.js';
import { mentionsIn } from '../../dist/proxy/sql/filters.js';
import { systemTableUses } from '../../dist/proxy/sql/system-tables.js';
import { writesOfShape } from '../../dist/proxy/sql/writes.js';
import { hasLongText, readLongText } from '../../dist/proxy/threads/readers.js';
import { queryMessage } from '../../dist/proxy/session/state/statement.js';
import { cluster, routing } from '../routing/support.js';
import { MARIADB, scanned } from '../sql/support.js';

const PADDING = ` /*${' '.repeat(LONG_TEXT)}*/`;
const { router, client, route, settings } = routing({
  default_cluster: 'a',
  clusters: { a: cluster(), b: cluster({ schemas: ['other'] }) },
  shards: {
    funds: { key: 'uid', by: 'modulo', clusters: ['a', { cluster: 'b', schema: 'funds_1' }] },
    shop: {
      key: 'uid',
      by: 'modulo',
      clusters: ['a', { cluster: 'b', schema: 'shop_1' }],
      across_shards: true,
      copied: ['c'],
    },
  },
});

async function studied(text, schema) {
  const [, read] = await readLongText(queryMessage(text), client({ schema }), settings);
  return { ...read, sql: withAnswers(Buffer.alloc(text.length, ' '), read.answers) };
}

t.test('the event loop need not look at a long text to learn its details', async (t) => {
  for (const [sql, ask] of [
    ['SET autocommit = 0', (text, shape) => details.controlOf(shape, text, MARIADB)],
    ['SELECT /*+ SET_VAR(a = 1) */ 1', (text) => details.hasSetVarHint(text, MARIADB)],
    ['SELECT CONNECTION_ID()', (text) => details.valueCalls(text, MARIADB)],
    ['SELECT DATABASE() FROM t', (text) => details.valueCalls(text, MARIADB)],
    ['SELECT @@version', (text) => details.serverVariables(text, MARIADB)],
    ['SHOW MASTER STATUS', (text) => details.asksForPosition(text, MARIADB)],
    ["SELECT CONVERT_TZ(a, 'UTC', ?)", (text) => details.zoneArguments(text, MARIADB)],
    ["DO RELEASE_LOCK('b'), GET_LOCK('a', 0)", (text) => details.lockNames(text, MARIADB)],
    ["DO 1; EXECUTE IMMEDIATE 'KILL 1'", (text) => dynamicRisks(text, MARIADB)],
    ['SELECT id FROM information_schema.processlist', (text) => systemTableUses(text, MARIADB, 'app')],
    ['UPDATE t SET a = 1 WHERE id = 2', (text, shape) => writesOfShape(shape, text, MARIADB)],
    ['SELECT a FROM t WHERE id = 2', (text) => mentionsIn(text, MARIADB)],
  ]) {
    const long = await studied(sql + PADDING, 'app');
    const { shape } = scanned(sql);
    t.strictSame(long.shape, shape, sql);
    t.strictSame(ask(long.sql, long.shape), ask(Buffer.from(sql), shape), sql);
  }
});

t.test('nor to route it', async (t) => {
  const brief = (chosen) => chosen.refusal?.code ?? chosen.target ?? chosen;
  for (const [sql, schema, parameters] of [
    ['INSERT INTO t (a, uid) VALUES (1, 3), (2, 5)', 'funds'],
    ['INSERT INTO t (a, uid) VALUES (1, 3), (2, 4)', 'funds'],
    ['SELECT a FROM funds.t WHERE uid IN (3, 5)', 'app'],
    ['UPDATE t SET uid = 5 WHERE uid = 3', 'funds'],
    ['SELECT a FROM t WHERE uid = ?', 'funds', [['3']]],
    ['CREATE TABLE u SELECT a FROM t', 'funds'],
    ['SELECT a FROM t WHERE 0 = 1', 'funds'],
    ['SELECT COUNT(*) FROM shop.t JOIN shop.c', 'app'],
    ['INSERT INTO t (a, uid) VALUES (1, 3), (2, ?)', 'shop', [['4']]],
    ['UPDATE c SET a = 1', 'shop'],
    ["/* shunt:key=1 */ EXECUTE IMMEDIATE 'DELETE FROM c'", 'shop'],
    [`PREPARE s FROM "SELECT 1 FROM information_schema.tables WHERE table_schema = 'other'"`, 'app'],
    ['/* shunt:cluster=b */ SELECT 1', 'app'],
  ]) {
    const long = await studied(sql + PADDING, schema);
    const chosen = router.route({ ...long, sql: () => long.sql, parameters: () => parameters }, client({ schema }));
    t.strictSame(brief(chosen), brief(route(sql, { schema, parameters })), sql);
  }
});

t.test('an answer that is too large refuses the statement only if it is needed', async (t) => {
  const { sql } = await studied(`DO ${"ROW_COUNT(), CONVERT_TZ(a, 'UTC', 'UTC'), ".repeat(50_000)}1`, 'app');
  t.throws(() => details.valueCalls(sql, MARIADB), { code: 'too_complex', message: /^Shunt: the statement has too/ });
});

t.test('a message moves to the thread and back, and a refusal does not hold up the next', async (t) => {
  const read = (message) => readLongText(message, client(), settings);
  const given = queryMessage(`DO 1; SELECT 2${PADDING}`);
  const copy = Buffer.from(given);
  t.ok(hasLongText(given));
  const refused = t.rejects(read(queryMessage('('.repeat(1_000_001))), { code: 'too_complex' });
  const [message, { shape }] = await read(given);
  await refused;
  t.equal(given.length, 0);
  t.ok(message.equals(copy));
  t.strictSame(shape.facts.kinds, ['do', 'select']);
});

t.test('a text that is given up while it waits is never read', async (t) => {
  const [first, second, third] = [1, 2, 3].map((n) => queryMessage(`DO ${n}${PADDING}`));
  const controller = new AbortController();
  const read = (message, signal) => readLongText(message, client(), settings, signal);
  const reading = [read(first), t.rejects(read(second, controller.signal), /killed/), read(third)];
  controller.abort(new Error('killed'));
  await Promise.all(reading);
  t.ok(second.length > 0, 'its bytes never left');
});

t.test('a long text does not wait behind a huge one', async (t) => {
  // Until it has been read, the huge one's bytes are away. The long one's leave at once only if it has its own thread.
  const messages = [`DO '${'x'.repeat(3 << 20)}'`, `DO 1${PADDING}`].map(queryMessage);
  const reading = messages.map((message) => readLongText(message, client(), settings));
  await Promise.resolve();
  t.strictSame(
    messages.map(({ length }) => length),
    [0, 0],
  );
  await Promise.all(reading);
});
