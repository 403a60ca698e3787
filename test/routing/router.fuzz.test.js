import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { query } from '../sql/statements.js';
import { runs } from '../sql/support.js';
import { cluster, routing } from './support.js';

const clusters = ['one', { cluster: 'two', schema: 'other' }];
const [strict, across] = [{}, { across_shards: true, copied: ['t2'] }].map((rest) =>
  routing({
    default_cluster: 'one',
    clusters: { one: cluster(), two: cluster() },
    shards: { app: { key: 'a', by: 'hash', clusters, unsharded: { t3: 1 }, ...rest } },
  }),
);

t.test('a damaged statement on a sharded schema gets a route or a refusal, never a crash', async (t) => {
  const insertion = fc.constantFrom(
    '',
    '(',
    ')',
    ',',
    ' a = 1 ',
    ' SET ',
    ' VALUES (1) ',
    ' WITH ',
    ' ON DUPLICATE KEY UPDATE ',
    '.',
    "'",
  );
  const property = fc.property(query, fc.nat(), fc.nat(30), insertion, ({ sql }, place, dropped, inserted) => {
    const at = place % sql.length;
    const damaged = sql.slice(0, at) + inserted + sql.slice(at + dropped);
    assert.match(strict.route(damaged, { schema: 'app' }).type, /^(one|refused)$/);
    assert.match(across.route(damaged, { schema: 'app' }).type, /^(one|across_shards|refused)$/);
  });
  t.doesNotThrow(() => fc.assert(property, runs(1500, 0.05)));
});
