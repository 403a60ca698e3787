import assert from 'node:assert/strict';
import fc from 'fast-check';
import parsers from 'node-sql-parser/build/mysql.js';
import t from 'tap';
import { controlOf, dynamicSql, lockNames, schemaNames, valueCalls } from '../../dist/proxy/sql/details.js';
import { RESERVED, SYMBOLS, UNRESERVED } from '../../dist/proxy/sql/keywords.js';
import { scan } from '../../dist/proxy/sql/scan.js';
import { withTokens } from '../../dist/proxy/sql/tokens.js';
import { withShapeTokens } from '../../dist/proxy/sql/values.js';
import { query } from './statements.js';
import { bytes, factsOf, MARIADB, modeOf, MYSQL_5, MYSQL_8, runs, scanned } from './support.js';

const mode = fc.constantFrom(
  MARIADB,
  MYSQL_5,
  MYSQL_8,
  modeOf({ sqlMode: 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES' }),
  modeOf({ sqlMode: 'ORACLE', charset: 'latin1' }),
  modeOf({ charset: 'gbk' }),
);
// prettier-ignore
const ODD = [
  "'", '"', '`', '\\', '/*', '*/', '/*!', '/*!50000', '/*M!', '--', '#', '\n', '@', '@@', '@a', '?', '1', '1e', '0x', '-',
  '_x', 'x', 't', '[', '\xbf', '\0', "'s'", '/* shunt:key=1 */',
];
const piece = fc.oneof(
  fc.constantFrom(...RESERVED, ...UNRESERVED),
  fc.constantFrom(...SYMBOLS),
  fc.constantFrom(...ODD),
);
const soup = fc.array(fc.tuple(piece, fc.constantFrom(' ', ' ', '')), { maxLength: 24, size: 'max' });
const input = fc.oneof(
  soup.map((pieces) => bytes(pieces.flat().join(''))),
  fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array)),
  fc.tuple(query, fc.nat()).map(([{ sql }, at]) => Buffer.from(sql.slice(0, at % sql.length))),
);

t.test('any bytes give facts and details, whatever lies beside them', async (t) => {
  const property = fc.property(input, mode, (sql, mode) => {
    const { shape } = scanned(sql, mode);
    assert.deepEqual(scan(sql, 0, sql.length, mode).shape, shape);
    assert.ok(shape.facts.primaryCause || shape.facts.kinds.every((kind) => /^(select|diagnostics)$/.test(kind)));
    controlOf(shape, sql, mode);
    lockNames(sql, mode);
    dynamicSql(sql, mode);
    for (const { start, end } of [...valueCalls(sql, mode), ...schemaNames(sql, mode)]) {
      assert.ok(start >= 0 && start < end && end <= sql.length);
    }
  });
  t.doesNotThrow(() => fc.assert(property, runs(6000)));
});

t.test('folding neither makes nor hides a word', async (t) => {
  const words = (tokens) => {
    const all = Array.from({ length: tokens.count }, (_, i) => (tokens.isLiteral(i) ? '' : tokens.at(i)));
    return new Set(all.filter((word) => !/^(\W*|null|true|false|default)$/.test(word)));
  };
  const property = fc.property(input, mode, (sql, mode) => {
    assert.deepEqual(withShapeTokens(sql, mode, words), withTokens(sql, sql.length, mode, words));
  });
  t.doesNotThrow(() => fc.assert(property, runs(6000)));
});

t.test('node-sql-parser finds the same kind and tables in generated statements', async (t) => {
  const parser = new parsers.Parser();
  const sorted = (names) => [...new Set(names)].sort();
  const property = fc.property(query, ({ sql, tables, writes }) => {
    const facts = factsOf(sql);
    const { ast, tableList } = parser.parse(sql);
    const found = sorted(facts.tables.map(({ name }) => name));
    assert.equal(facts.kind, ast.type);
    assert.deepEqual(found, sorted(tableList.map((entry) => entry.split('::')[2])));
    assert.deepEqual(found, sorted(tables));
    assert.equal(facts.primaryCause !== undefined, writes);
  });
  t.doesNotThrow(() => fc.assert(property, runs(300, 0.01)));
});
