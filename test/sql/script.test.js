// Cutting a script into statements.
import t from 'tap';
import { lexMode } from '../../dist/proxy/sql/mode.js';
import { ModeForecast } from '../../dist/proxy/sql/script-mode.js';
import { hasForeignText, ScriptReader } from '../../dist/proxy/sql/script.js';

const MARIADB = { mariadb: true, version: 101119 };
const MYSQL = { mariadb: false, version: 80400 };

function read(text, server = MARIADB) {
  const reader = new ScriptReader(Buffer.from(text));
  const forecast = new ModeForecast({ sql_mode: '', character_set_client: 'utf8mb4' });
  const statements = [];
  for (;;) {
    const { sql_mode: sqlMode, character_set_client: charset } = forecast.values;
    const statement = reader.next(lexMode({ sqlMode, charset, ...server }));
    if (!statement) return statements;
    if (statement.sql.includes('SET ')) forecast.follow(statement);
    statements.push(statement);
  }
}

const cut = (text, server) => read(text, server).map(({ sql }) => sql.toString('latin1').trim());

t.test('a delimiter counts outside quotes and comments, and the last statement needs none', async (t) => {
  const statements = ["SELECT ';', \"a\\\";\", `;`, 'it''s;', @'a;b'", '-- ;\n# ;\nDO /* ; */ 1', 'DO 1--1', 'DO 2'];
  t.strictSame(cut(statements.join(';')), statements);
  t.strictSame(cut(';; DO 1;;\n-- the end'), ['DO 1']);
});

t.test('each statement has the line of its first word, and its place on that line', async (t) => {
  t.strictSame(
    read("-- one\n\nDO '\n';\nDO 2; DO\n3; /*!40101\nDO 4 */").map(({ at }) => `${at.line}.${at.nth}`),
    ['3.1', '5.1', '5.2', '7.1'],
  );
});

t.test('DELIMITER takes any spelling that the client does', async (t) => {
  const body = "CREATE PROCEDURE p() BEGIN DO '$$ // ;; |'; END";
  for (const server of [MARIADB, MYSQL]) {
    for (const delimiter of ['$$', '//', ';;', '|']) {
      for (const gap of ['', ' ', '\n']) {
        const end = `${gap}${delimiter}\n`;
        const text = `delimiter ${delimiter} -- now\n${body}${end}DO @a${end}  DELIMITER ';'\nDO 1;DO 2`;
        t.strictSame(cut(text, server), [body, 'DO @a', 'DO 1', 'DO 2']);
      }
    }
  }
  t.strictSame(cut('CREATE TABLE t (\ndelimiter INT);'), ['CREATE TABLE t (\ndelimiter INT)']);
  t.strictSame(cut('DO $a$ ; $a$; DO 2', MYSQL), ['DO $a$ ; $a$', 'DO 2']);
});

t.test('a versioned comment is a statement only where the server runs it', async (t) => {
  const text = '/*M!999999\\- enable the sandbox mode */ ;/*!40101 DO 1 */;/*M!100100 DO 2 */;/*!80000 DO 3 */;';
  t.strictSame(cut(text), ['/*!40101 DO 1 */', '/*M!100100 DO 2 */']);
  t.strictSame(cut(text, MYSQL), ['/*!40101 DO 1 */', '/*!80000 DO 3 */']);
});

t.test('USE ends with its line, and byte-order marks between statements are dropped', async (t) => {
  t.strictSame(cut('\ufeffuse a\nDO 1;\n\ufeffUSE b; USE\nc;'), ['use a', 'DO 1', 'USE b', 'USE\nc']);
});

t.test("the script's own sql_mode and character set decide where a quote ends", async (t) => {
  const text = [
    "SET @old = @@sql_mode, sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES')",
    "DO 'a\\'",
    'SET SESSION sql_mode = @old',
    "DO 'a\\';'",
    'SET NAMES gbk',
    "DO '\xbf\\'",
    'SET character_set_client = DEFAULT',
    "DO '\xbf\\';'",
  ];
  t.strictSame(cut(Buffer.from(text.join(';'), 'latin1')), text);
});

t.test('what no server could run is refused with its line', async (t) => {
  const cases = [
    ["DO 'a;\nDO 2;", /never closed/],
    ['DO 1 /* a;', /never closed/],
    ['/*!40101 DO 1\n', /never closed/],
    ['source other.sql', /"source" is a command of the mysql client.*cat a.sql/],
    ['\\. other.sql', /"\\\." is a command/],
    ['SELECT 1\\G', /"\\G" is a command/],
    ['DELIMITER\nDO 1', /names no delimiter/],
    ['DELIMITER #', /Choose another/],
    ['DELIMITER // DO 1 //', /would drop/],
  ];
  for (const [text, message] of cases) t.throws(() => read(`DO 0;\n${text}`), { line: 2, message }, text);
  t.equal(cut('DELIMITER //\nsource: LOOP LEAVE source; END LOOP').length, 1, 'a label is no command');
});

t.test('bytes that are not UTF-8 are foreign text, but for comments and introduced strings', async (t) => {
  const statements = read(Buffer.from("DO '\xe9'; DO _binary '\xe9'; DO /* \xe9 */ 1", 'latin1'));
  t.strictSame(statements.map(hasForeignText), [true, false, false]);
});
