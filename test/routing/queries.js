/** Random queries on the sharded tables `t` and `u` and the copied table `c`, each with the columns `uid` and `v`. */
export class Queries {
  #aliases = 0;

  /** `numbers` is an endless iterator of natural numbers. */
  constructor(numbers, { lateral }) {
    this.numbers = numbers;
    this.lateral = lateral;
  }

  /** One of the options; a function is called. */
  pick(...options) {
    const option = options[this.numbers.next().value % options.length];
    return typeof option === 'function' ? option() : option;
  }

  /** The tables and condition of a statement, and the aliases of its tables. */
  rows(outer = [], depth = 2) {
    const { text, aliases } = this.#tables(outer, depth, this.pick(1, 1, 1, 2, 2, depth ? 3 : 1));
    const tie = outer.length > 0 ? this.pick('', ...Array(3).fill(() => `${this.#link(aliases, outer)} AND `)) : '';
    const condition = this.pick('TRUE', () => this.#condition(aliases, outer, depth));
    return { from: text, where: tie + condition, aliases };
  }

  /** A subquery that gives one value whatever the order of its rows. */
  scalar(outer, depth = 1) {
    const { from, where, aliases } = this.rows(outer, depth);
    return `(SELECT ${this.pick('COUNT(*)', `SUM(${this.pick(...aliases)}.v)`)} FROM ${from} WHERE ${where})`;
  }

  #tables(outer, depth, count) {
    if (count === 1) return this.#table(outer, depth, []);
    const nested = count > 2 && this.pick(true, false);
    const left = this.#tables(outer, depth, nested ? 1 : count - 1);
    const join = this.pick('JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN');
    const beside = join === 'RIGHT JOIN' ? [] : left.aliases;
    const right = nested ? this.#tables(outer, depth, count - 1) : this.#table(outer, depth, beside);
    const aliases = [...left.aliases, ...right.aliases];
    const link = () => this.#link(left.aliases, right.aliases);
    const other = () => this.#condition(aliases, outer, depth - 1);
    const on = this.pick(
      () => `ON ${link()}`,
      () => `ON ${link()}`,
      () => `ON ${link()} AND ${other()}`,
      () => `ON ${other()}`,
      () => (count === 2 ? 'USING (uid)' : `ON ${link()}`),
      () => (join === 'JOIN' && !nested ? '' : `ON ${link()}`),
    );
    const table = nested ? this.pick(`(${right.text})`, `(${right.text})`, right.text) : right.text;
    return { text: `${left.text} ${join} ${table} ${on}`, aliases };
  }

  #table(outer, depth, beside) {
    const alias = `a${this.#aliases++}`;
    const derived = () => (depth > 0 ? `(${this.#pairs([], depth - 1)})` : 't');
    const lateral = () =>
      this.lateral && depth > 0 && beside.length > 0 ? `LATERAL (${this.#pairs(beside, depth - 1)})` : 'u';
    return { text: `${this.pick('t', 't', 'u', 'c', derived, lateral)} ${alias}`, aliases: [alias] };
  }

  /** A query with the columns `uid` and `v`, or with just the first. */
  #pairs(outer, depth, both = true) {
    const { from, where, aliases } = this.rows(outer, depth);
    const [key, v] = [this.#key(aliases), `${this.pick(...aliases)}.v`];
    const select = (second, first = key) =>
      `${first} AS uid${both ? `, ${second} AS v` : ''} FROM ${from} WHERE ${where}`;
    return this.pick(
      `SELECT ${select(v)}`,
      `SELECT ${select(v)}`,
      `SELECT DISTINCT ${select(v)}`,
      `SELECT ${select('COUNT(*)')} GROUP BY ${key}`,
      `SELECT ${select(v, `MAX(${key})`)} GROUP BY ${v}`,
      `SELECT ${select(`COUNT(*) OVER (PARTITION BY ${this.pick(key, v)})`)}`,
      both ? `SELECT ${select(v)} ORDER BY 1, 2 LIMIT 2` : `SELECT ${select(v)}`,
      `SELECT ${select(v)} ${this.pick('UNION', 'UNION ALL')} SELECT uid${both ? ', v' : ''} FROM ${this.pick('u', 'c')}`,
    );
  }

  #key(aliases) {
    return `${this.pick(...aliases)}.${this.pick('uid', 'uid', 'uid', 'uid', 'uid', 'uid', 'uid', 'v')}`;
  }

  #link(left, right) {
    return `${this.#key(left)} ${this.pick('=', '=', '=', '<=>')} ${this.#key(right)}`;
  }

  #condition(aliases, outer, depth) {
    const alias = this.pick(...aliases);
    const key = aliases.length === 1 ? this.pick('uid', `${alias}.uid`) : `${alias}.uid`;
    const either = (glue) => () =>
      `(${this.#condition(aliases, outer, depth - 1)} ${glue} ${this.#condition(aliases, outer, depth - 1)})`;
    const plain = [
      () =>
        `${key} ${this.pick('= 1', '= 4', 'IN (1, 2)', 'IN (3, NULL)', '<=> 1', 'IS NULL', '> 5', '< 2', 'BETWEEN 3 AND 4', 'IN (NULL)')}`,
      () => `(${alias}.v, ${key}) IN ((0, 1), (1, ${this.pick(2, 4)}))`,
      () => this.pick(`${alias}.v = 1`, `${alias}.v IS NULL`, '1 = 1', '0 = 1'),
      () => this.#link(aliases, [...aliases, ...outer]),
    ];
    if (depth <= 0) return this.pick(...plain);
    const around = [...aliases, ...outer];
    const member = () =>
      `${key} ${this.pick('IN', 'NOT IN')} (${this.#pairs(this.pick([], [], around), depth - 1, false)})`;
    return this.pick(
      ...plain,
      either('AND'),
      either('OR'),
      () => `${this.pick('', 'NOT')} EXISTS (${this.#pairs(around, depth - 1)})`,
      () => `${this.scalar(around, depth - 1)} > 1`,
      member,
      () => `NOT (${member()})`,
    );
  }
}
