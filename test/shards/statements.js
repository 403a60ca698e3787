// Seeded tables, rows and statements. Each statement has one right answer, but for the spelling that stands for a group.
import mysql from 'mysql2';
import { seeded } from '../../dist/bench/load.js';

const WORDS = [
  '',
  ' ',
  'a',
  'A',
  'a ',
  'a\t',
  'á',
  'Åke',
  'ab',
  'B',
  'bo ',
  'émile',
  'ss',
  'ß',
  'Zoë',
  'zed',
  '10',
  '9',
];
const DAYS = ['1999-12-31', '2024-02-29', '2024-03-01', '2024-03-02', '2025-01-01'];
const TIMES = ['00:00:00', '00:00:00.5', '09:30:00.25', '23:59:59.99'];
const MOMENTS = DAYS.slice(1, 3).flatMap((day) => TIMES.map((time) => `${day} ${time}`));

/** By name: the type, the kind of expression that it makes, and its values. Doubles are such that sums are exact. */
const columnsOf = (mariadb) => ({
  n: ['INT', 'number', [-2147483648, -7, -1, 0, 1, 2, 3, 40, 2147483647]],
  tiny: ['TINYINT UNSIGNED', 'number', [0, 1, 2, 200]],
  big: ['BIGINT UNSIGNED', 'huge', ['0', '9007199254740992', '9007199254740993', '18446744073709551615']],
  total: ['DECIMAL(30, 2)', 'number', ['-0.01', '0', '0.10', '1.05', '99.99', '-12.5', '9007199254740993.07']],
  rate: ['DECIMAL(12, 5)', 'number', ['0.00001', '1', '2.71828', '-3.5']],
  score: ['DOUBLE', 'double', [-1.5, 0, 0.25, 3, 1e9]],
  price: ['DOUBLE(8, 2)', 'double', [-0.5, 1.25, 10]],
  ratio: ['FLOAT', 'double', [0.125, 1048576.5, 1048577, -2]],
  ci: ['VARCHAR(8) COLLATE utf8mb4_general_ci', 'text', WORDS],
  bin: ['VARCHAR(8) COLLATE utf8mb4_bin', 'text', WORDS],
  uca: [`VARCHAR(8) COLLATE ${mariadb ? 'utf8mb4_uca1400_as_cs' : 'utf8mb4_unicode_520_ci'}`, 'text', WORDS],
  german: ['CHAR(8) CHARSET latin1 COLLATE latin1_german2_ci', 'text', WORDS],
  note: ['TEXT', 'text', WORDS],
  bytes: ['VARBINARY(8)', 'other', WORDS],
  day: ['DATE', 'date', DAYS],
  at: ['DATETIME(3)', 'date', MOMENTS],
  stamp: ['TIMESTAMP(2) NULL', 'date', MOMENTS],
  span: ['TIME(2)', 'other', [...TIMES, '-01:00:00', '-100:00:00.5', '100:00:00']],
  made: ['YEAR', 'other', [1901, 1999, 2024]],
  state: ["ENUM('new', 'done', 'lost')", 'choice', ['new', 'done', 'lost']],
  tags: ["SET('z', 'a', 'm')", 'choice', ['', 'z', 'a', 'z,m', 'a,m']],
  flags: ['BIT(9)', 'bits', [0, 1, 255, 256]],
  currency: ['CHAR(3)', 'text', ['EUR', 'USD', 'eur', 'XXX']],
});

/** Stands for a value, which is bound or written out. */
const MARK = /«(.*?)»/gs;
const value = (each) => `«${JSON.stringify(each)}»`;

export class Statements {
  #serial = 0;

  constructor(seed, mariadb) {
    this.below = seeded(seed);
    this.columns = columnsOf(mariadb);
  }

  /** Shard 3 of 4 starts without rows, and `nothing` stays without. */
  setup() {
    const columns = Object.entries(this.columns).map(([name, [type]]) => `${name} ${type}`);
    const users = Array.from({ length: 16 }, (_, uid) => uid).filter((uid) => uid % 4 !== 3);
    return [
      'DROP TABLE IF EXISTS users, orders, nothing, currencies',
      "CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(8), level ENUM('low', 'high', 'mid'))",
      `CREATE TABLE orders (uid INT NOT NULL, ref INT NOT NULL, ${columns}, PRIMARY KEY (uid, ref))`,
      'CREATE TABLE nothing LIKE orders',
      'CREATE TABLE currencies (code CHAR(3) PRIMARY KEY, factor DECIMAL(8, 4))',
      "INSERT INTO currencies VALUES ('EUR', 1), ('USD', 0.9)",
      `INSERT INTO users (uid, name, level) VALUES ${users.map((uid) => `(${uid}, ${value(this.orNull(WORDS))}, ${1 + (uid % 3)})`)}`,
      this.insert(70, users.slice(2)),
    ].map((sql) => this.written(sql));
  }

  /** As text. */
  written(sql) {
    return sql.replace(MARK, (_, json) => mysql.escape(JSON.parse(json)));
  }

  /** As the arguments of `execute`. */
  bound(sql) {
    return [sql.replace(MARK, '?'), Array.from(sql.matchAll(MARK), ([, json]) => JSON.parse(json))];
  }

  /** `{ sql, ordered, grouped }`: whether its order is total, and whether equal strings stand for one another. */
  read() {
    return this.pick([this.rows, this.rows, this.groups, this.groups, this.totals, this.distinct, this.nested]).call(
      this,
    );
  }

  write() {
    const column = this.pick(Object.keys(this.columns));
    const set = this.pick([
      `${column} = ${value(this.orNull(this.columns[column][2]))}`,
      'tiny = tiny + 100',
      'ci = UPPER(bin)',
    ]);
    return this.pick([
      () => this.insert(1 + this.below(6), [0, 1, 2, 3, 4, 5, 6, 7]),
      () => this.insert(4, [0, 1, 2, 3], () => 1000 + this.below(3)),
      () =>
        this.insert(4, [0, 1, 2, 3], () => 1000 + this.below(3)).replace(
          'INSERT',
          this.pick(['REPLACE', 'INSERT IGNORE']),
        ),
      () => `UPDATE orders o SET ${set} WHERE ${this.condition()}`,
      () => `UPDATE orders o JOIN users u ON u.uid = o.uid SET o.bin = u.name WHERE ${this.condition()}`,
      () => `DELETE FROM orders WHERE ref % 13 = ${value(this.below(13))}`,
      () => `UPDATE currencies SET factor = factor + ${this.below(3)} WHERE code = ${value(this.pick(['EUR', 'USD']))}`,
    ])();
  }

  random() {
    return this.below(1000) / 1000;
  }

  pick(list) {
    return list[this.below(list.length)];
  }

  maybe(text, chance = 0.5) {
    return this.random() < chance ? text : '';
  }

  some(most, make) {
    return Array.from({ length: 1 + this.below(most) }, make);
  }

  orNull(values) {
    return this.random() < 0.15 ? null : this.pick(values);
  }

  insert(count, keys, ref = () => ++this.#serial) {
    const cell = ([, kind, values]) => (kind === 'bits' ? `${this.orNull(values)}` : value(this.orNull(values)));
    const row = () => `(${this.pick(keys)}, ${ref()}, ${Object.values(this.columns).map(cell)})`;
    return `INSERT INTO orders (uid, ref, ${Object.keys(this.columns)}) VALUES ${Array.from({ length: count }, row)}`;
  }

  column(...kinds) {
    const names = Object.keys(this.columns).filter(
      (name) => kinds.length === 0 || kinds.includes(this.columns[name][1]),
    );
    return this.maybe('o.') + this.pick(names);
  }

  expression() {
    if (this.random() < 0.65) return this.column();
    return this.pick([
      () => `${this.column('number')} % 3`,
      () => `-${this.column('double')}`,
      () => `total * 2 + ${this.column('number')}`,
      () => `CONCAT(${this.column('text', 'choice')}, 'x')`,
      () => `CONVERT(${this.column('text')} USING utf8mb4) COLLATE ${this.pick(['utf8mb4_swedish_ci', 'utf8mb4_bin'])}`,
      () => `MONTH(${this.column('date')})`,
      () => `${this.column('date')} + INTERVAL 1 DAY`,
      () => `${this.column()} IS NULL`,
      () => `CASE WHEN n > 0 THEN ${this.column('text')} ELSE 'none' END`,
      () => `COALESCE(${this.column('number')}, 0)`,
    ])();
  }

  condition() {
    const name = this.pick(['n', 'tiny', 'score', 'ci', 'bin', 'day', 'state']);
    return this.pick([
      () => `o.${name} ${this.pick(['=', '<>', '>=', '<'])} ${value(this.pick(this.columns[name][2]))}`,
      () => `${this.column()} IS NOT NULL`,
      () => `o.uid IN (${this.some(4, () => value(this.below(12)))})`,
      () => `(o.uid = ${value(this.below(12))} OR o.uid = ${value(this.below(12))})`,
      () => `o.ref BETWEEN ${value(this.below(30))} AND ${value(this.below(70))}`,
      () => `o.uid IN (SELECT uid FROM users WHERE level = 'high')`,
      () => `${this.maybe('NOT')} EXISTS (SELECT 1 FROM users x WHERE x.uid = o.uid AND x.name > 'a')`,
      () => 'o.ref < 0',
    ])();
  }

  source() {
    const tables = this.pick([
      ...Array(5).fill('orders o'),
      'nothing o',
      'orders o JOIN users u ON u.uid = o.uid',
      'orders AS o LEFT JOIN users u USING (uid)',
      'orders o LEFT JOIN currencies c ON c.code = o.currency',
    ]);
    return `FROM ${tables} ${this.maybe(`WHERE ${this.condition()}`)}`;
  }

  limit() {
    const [count, offset] = [this.pick([0, 1, 3, 10, 500]), this.pick([0, 1, 7, 40])];
    return this.pick(['', '', `LIMIT ${count}`, `LIMIT ${offset}, ${count}`, `LIMIT ${count} OFFSET ${offset}`]);
  }

  /** The items of a list with and without aliases, and a way to refer to each. */
  list(expressions) {
    const named = expressions.map((sql, i) => (this.random() < 0.5 ? { sql } : { sql, alias: `x${i}` }));
    return {
      sql: named.map(({ sql, alias }) => (alias ? `${sql} ${this.maybe('AS')} ${alias}` : sql)).join(', '),
      refer: (i) => this.pick([`${i + 1}`, named[i].alias ?? named[i].sql, named[i].sql]),
      name: (i) => named[i].alias ?? named[i].sql,
    };
  }

  direction() {
    return this.pick(['', ' ASC', ' DESC']);
  }

  aggregate() {
    return this.pick([
      () => this.pick(['COUNT(*)', `COUNT(${this.expression()})`]),
      () =>
        `COUNT(DISTINCT ${this.pick([this.expression(), 'o.uid', `${this.column('text', 'date')}, ${this.column('number', 'choice')}`])})`,
      () => `${this.pick(['SUM', 'AVG'])}(${this.maybe('DISTINCT ', 0.2)}${this.column('number', 'huge', 'double')})`,
      () => `${this.pick(['MIN', 'MAX'])}(${this.column('number', 'huge', 'double', 'text', 'date', 'other')})`,
      () => `${this.pick(['MIN', 'MAX'])}(${this.column('number', 'huge', 'double', 'text', 'date', 'other')})`,
      () => this.formula(),
      () => this.formula(),
    ])();
  }

  formula() {
    return this.pick([
      () => `SUM(${this.column('number')}) / COUNT(*)`,
      () => `ROUND(AVG(${this.column('number', 'double')}) * 100, 1)`,
      () => `COALESCE(SUM(${this.column('number', 'double')}), 0)`,
      () => `MAX(total) - MIN(${this.column('number')})`,
      () => `DATEDIFF(MAX(${this.column('date')}), MIN(day))`,
      () => `MAX(${this.column('date')}) + INTERVAL COUNT(*) DAY`,
      () => `CONCAT(COUNT(*), ' of ', SUM(${this.column('number')}))`,
      () => `MAX(${this.column('text')}) > 'B'`,
      () => `CASE WHEN COUNT(*) > 3 THEN 'many' WHEN SUM(n) IS NULL THEN NULL ELSE 'Few' END`,
      () => `COUNT(DISTINCT ${this.column()}) = COUNT(*)`,
      () => `SUM(state = 'new') + SUM(IF(n > 0, rate, 0))`,
    ])();
  }

  having() {
    return this.pick([
      () => `COUNT(*) > ${value(this.below(6))}`,
      () => `SUM(${this.column('number', 'double')}) >= ${value(this.below(4))}`,
      () => `MIN(day) < ${value(this.pick(DAYS))} OR COUNT(*) BETWEEN 2 AND 4`,
      () => `MAX(${this.column('text')}) <> ${value('ZED')} AND AVG(n) IS NOT NULL`,
    ])();
  }

  rows() {
    const expressions = this.some(3, () => this.expression());
    const list = this.list(expressions);
    const sql = `SELECT ${list.sql}${this.maybe(', o.*', 0.2)} ${this.source()}`;
    if (this.random() < 0.15) return { sql, ordered: false };
    const order = this.some(
      2,
      () => this.pick([list.refer(this.below(expressions.length)), this.expression()]) + this.direction(),
    );
    return { sql: `${sql} ORDER BY ${order}, o.ref${this.direction()}, o.uid ${this.limit()}`, ordered: true };
  }

  groups() {
    const keys = this.some(2, () => (this.random() < 0.2 ? 'o.uid' : this.expression()));
    const expressions = [...keys, ...this.some(3, () => this.aggregate())];
    const list = this.list(expressions);
    const having = this.maybe(`HAVING ${this.pick([this.having(), `${list.name(keys.length)} IS NOT NULL`])}`, 0.4);
    const sql = `SELECT ${list.sql} ${this.source()} GROUP BY ${keys.map((_, i) => list.refer(i))} ${having}`;
    if (this.random() < 0.2) return { sql, ordered: false, grouped: true };
    const first = this.maybe(
      `${this.pick([list.refer(expressions.length - 1), this.aggregate()])}${this.direction()}, `,
    );
    const order = keys.map((_, i) => list.refer(i) + this.direction());
    return { sql: `${sql} ORDER BY ${first}${order} ${this.limit()}`, ordered: true, grouped: true };
  }

  totals() {
    const { sql } = this.list(this.some(4, () => this.aggregate()));
    return { sql: `SELECT ${sql} ${this.source()} ${this.maybe(`HAVING ${this.having()}`, 0.2)}`, grouped: true };
  }

  distinct() {
    if (this.random() < 0.2)
      return { sql: `SELECT DISTINCT COUNT(*) ${this.source()} GROUP BY ${this.column()} ORDER BY 1`, ordered: true };
    const expressions = this.some(2, () => (this.random() < 0.15 ? 'o.uid' : this.expression()));
    const list = this.list(expressions);
    // Both servers lose rows of a DISTINCT whose ORDER BY repeats an expression with a collation.
    const order = expressions.map((sql, i) => (/^[\w.]+$/.test(sql) ? list.refer(i) : i + 1) + this.direction());
    return {
      sql: `SELECT DISTINCT ${list.sql} ${this.source()} ORDER BY ${order} ${this.limit()}`,
      ordered: true,
      grouped: true,
    };
  }

  /** What ORMs write. The last forms are not tied by the key, so they may be refused. */
  nested() {
    const page = `LIMIT ${this.below(5)}, ${1 + this.below(6)}`;
    const sql = this.pick([
      ...Array(3)
        .fill([
          `SELECT COUNT(*) FROM (SELECT o.ref ${this.source()}) counted`,
          `SELECT u.uid, (SELECT MAX(${this.column('number')}) FROM orders o WHERE o.uid = u.uid) AS m FROM users u ORDER BY m, 1`,
          `SELECT u.uid, COUNT(o.ref) AS c FROM users u LEFT JOIN orders o ON o.uid = u.uid GROUP BY u.uid ORDER BY c, 1 ${page}`,
          `SELECT u.*, o.ref FROM (SELECT uid, name FROM users ORDER BY name DESC, uid ${page}) u LEFT JOIN orders o ON o.uid = u.uid ORDER BY u.name, u.uid, o.ref`,
        ])
        .flat(),
      'SELECT COUNT(*) FROM users a JOIN users b ON a.name = b.name',
      'SELECT ref, uid FROM orders WHERE n > (SELECT AVG(n) FROM orders) ORDER BY ref, uid',
    ]);
    return { sql, ordered: true };
  }
}
