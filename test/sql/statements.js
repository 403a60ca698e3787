// Generates valid queries over the tables t1 to t3, each with what is known of it by construction.
import fc from 'fast-check';

const join = (...parts) => ({
  sql: parts.map((part) => part.sql ?? part).join(''),
  tables: parts.flatMap((part) => part.tables ?? []),
  writes: parts.some((part) => part.writes),
});
const sequence = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => join(...all));
const rarely = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 9 }, { arbitrary: rare, weight: 1 });
const writing = (...texts) => fc.constantFrom(...texts.map((sql) => ({ sql, writes: true })));

const gap = fc.constantFrom(' ', ' ', '\n', '\t ', " /* it's FOR UPDATE */ ", ' -- bump() "\n', ' # `\n');
const table = fc
  .tuple(fc.constantFrom('t1', 't2', 't3'), fc.constantFrom('$', '`$`', 'app.$', '`app`.`$`'))
  .map(([name, form]) => ({ sql: form.replace('$', name), tables: [name] }));
const literal = fc.constantFrom(
  '1',
  '2.5',
  'NULL',
  "'a''b'",
  "'\\' FOR UPDATE'",
  "'; DELETE FROM t1'",
  "'/*'",
  "'bump()'",
);

export const { query } = fc.letrec((tie) => ({
  expression: fc.oneof(
    { maxDepth: 3 },
    rarely(literal, writing('bump()', 'app.bump()', '`bump`()')),
    fc.constantFrom('x.a', '`x`.`b`'),
    sequence('(', tie('expression'), fc.constantFrom(' + ', ' = ', ' AND ', ' OR '), tie('expression'), ')'),
    sequence(fc.constantFrom('CONCAT(', 'IFNULL(', 'COALESCE('), tie('expression'), ',', gap, tie('expression'), ')'),
    sequence('CASE WHEN ', tie('expression'), ' THEN ', tie('expression'), ' END'),
    sequence('(', tie('expression'), ' IN (', literal, ', ', literal, '))'),
    sequence('(', tie('select'), ' LIMIT 1)'),
  ),
  source: fc.oneof({ maxDepth: 2 }, table, sequence('(SELECT 1 AS a, 2 AS b FROM ', tie('source'), ' d)')),
  select: sequence(
    'SELECT DISTINCT', gap, tie('expression'), gap, 'FROM', gap, tie('source'), ' x',
    fc.oneof(fc.constant(''), sequence(', ', table, ' y'), sequence(' LEFT JOIN ', tie('source'), ' y ON x.a = y.a')),
    fc.oneof(fc.constant(''), sequence(gap, 'WHERE', gap, tie('expression'))),
  ), // prettier-ignore
  query: fc.oneof(
    sequence(tie('select'), rarely(fc.constant(''), writing(' FOR UPDATE'))),
    sequence(tie('select'), gap, 'UNION ALL', gap, tie('select')),
    sequence('UPDATE ', table, writing(' x SET b = 1 WHERE '), tie('expression')),
    sequence('INSERT INTO ', table, writing(' (a) '), tie('select')),
  ),
}));
