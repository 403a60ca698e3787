/** Times the scanner on common statements, and on the largest and deepest input: `node dist/bench/scanner.js`. */
import { orAssume } from '../proxy/sql/bounds.js';
import { lexMode } from '../proxy/sql/mode.js';
import { scan } from '../proxy/sql/scan.js';

const MEGABYTE = 1_000_000;
const ROUNDS = 7;
const mode = lexMode({ sqlMode: '', charset: 'utf8mb4', mariadb: true, version: 101100 });

const COMMON: Record<string, (n: number) => string> = {
  'point select': (n) => `SELECT c FROM sbtest1 WHERE id=${n}`,
  'ORM select': (n) =>
    'SELECT `u`.`id`, `u`.`name`, `u`.`email`, `o`.`total` FROM `users` `u` INNER JOIN `orders` `o` ON ' +
    `\`o\`.\`user_id\` = \`u\`.\`id\` WHERE \`u\`.\`id\` IN (${n}, 2, 3) AND \`o\`.\`state\` = 'paid' LIMIT 20`,
  'a new shape each time': (n) => `SELECT c AS c${n} FROM sbtest1 WHERE id=${n}`,
};

/** Each makes a statement of about `size` bytes. */
const LARGE: Record<string, (size: number) => string> = {
  'INSERT of like rows': (size) => `INSERT INTO t VALUES ${fill("(1234, 'some text', NULL), ", size)}(1, '', 2)`,
  'INSERT of unlike rows': (size) => `INSERT INTO t VALUES ${fill("(1234, NOW()), ('text', 1 + 2), ", size)}(1, 2)`,
  'one string': (size) => `INSERT INTO t VALUES ('${fill("text\\'", size)}')`,
  'chain of OR': (size) => `SELECT * FROM t WHERE ${fill('name = 12345 OR ', size)}0`,
  'nested parentheses': (size) => `SELECT ${fill('(', size / 2)}1${fill(')', size / 2)}`,
  'nested subqueries': (size) => `${fill('SELECT * FROM (', size * 0.83)}SELECT 1${fill(') t', size * 0.166)}`,
  batch: (size) => fill('UPDATE t SET v = 1 WHERE id = 2; ', size),
};

function fill(text: string, size: number): string {
  return text.repeat(size / text.length);
}

/** The fastest round, in milliseconds: on a busy machine the others measure the neighbours. */
function time(statements: string[], rounds: number): number {
  const bytes = Buffer.from(statements.join(''));
  const lengths = Uint32Array.from(statements, (sql) => sql.length);
  let best = Infinity;
  for (let round = 0; round < rounds; round++) {
    const started = performance.now();
    for (let i = 0, at = 0; i < lengths.length; i++) scan(bytes, at, (at += lengths[i]), mode);
    best = Math.min(best, performance.now() - started);
  }
  return best;
}

for (const [name, make] of Object.entries(COMMON)) {
  const statements = Array.from({ length: 100_000 }, (_, n) => make(n));
  console.log(`${name.padEnd(24)}${((time(statements, ROUNDS) * 1000) / statements.length).toFixed(2)} µs`);
}
for (const [name, make] of Object.entries(LARGE)) {
  const timeOf = (size: number): string =>
    orAssume('refused', () => `${time([make(size * MEGABYTE)], 2).toFixed(0)} ms`);
  const times = [6, 60].map((size) => `${size} MB: ${timeOf(size)}`);
  console.log(`${name.padEnd(24)}${times.map((text) => text.padEnd(18)).join('')}`);
}
