// The scanner's claims, put to a real server.
import fc from 'fast-check';
import { BUILTINS } from '../../dist/proxy/sql/functions.js';
import { RESERVED, UNRESERVED } from '../../dist/proxy/sql/keywords.js';
import { quoteName, textLiteral } from '../../dist/proxy/sql/quote.js';
import { RawClient } from '../session/login/raw-client.js';
import { startCluster } from '../support/index.js';
import { query } from './statements.js';
import { bytes, causeOf, dialectOf, factsOf, modeOf } from './support.js';

const SETUP = `CREATE TABLE t1 (a INT, b INT); CREATE TABLE t2 LIKE t1; CREATE TABLE t3 LIKE t1; CREATE TABLE log (n INT);
  INSERT INTO t1 VALUES (1, 1); INSERT INTO t2 VALUES (1, 1); INSERT INTO t3 VALUES (1, 1);
  SET GLOBAL log_bin_trust_function_creators = 1;
  CREATE FUNCTION bump() RETURNS INT BEGIN INSERT INTO log VALUES (1); RETURN 1; END`;
const SYNTAX = 1064;
const READ_ONLY = 1792;
const NO_SUCH_FUNCTION = [1305, 1630];
const SQL_MODES = ['', 'NO_BACKSLASH_ESCAPES', 'ANSI_QUOTES', 'ANSI,NO_BACKSLASH_ESCAPES'];
/** MySQL 8 has dropped these. */
const FOREIGN_MODES = ['ORACLE', 'MSSQL'];

const errnoOf = (promise) => promise.then(() => 0, ({ errno }) => errno); // prettier-ignore

export async function checkScanner(t, flavor) {
  const { primary } = await startCluster(t, { flavor, replicas: 0, setup: SETUP });
  const dialect = await dialectOf(primary);
  const mode = modeOf(dialect);

  // Drivers encode their text anew after SET NAMES, so these tests send bytes.
  async function rawConnection(t) {
    const client = await RawClient.loggedIn(t, primary, { user: 'super' });
    await client.query('USE app');
    /** The packets of the reply, without the one that ends a result. */
    return async (...parts) => {
      const packets = [await client.command('\x03', ...parts)];
      if (packets[0][0] === 0) return packets;
      for (let packet; (packet = await client.reply())[0] !== 0xfe;) packets.push(packet);
      return packets;
    };
  }

  t.test('no name taken for a built-in is looked up as a stored function', async (t) => {
    const send = await rawConnection(t);
    const wrong = [];
    for (const name of new Set([...BUILTINS.keys(), ...RESERVED, ...UNRESERVED])) {
      for (const call of [`${name}(`, `${name} (`, `\`${name}\`(`]) {
        for (const sql of ['', '1', '1, 2', '1, 2, 3'].map((list) => `SELECT ${call}${list})`)) {
          if (factsOf(sql, mode).opaque) continue;
          if (NO_SUCH_FUNCTION.includes(await errnoOf(send(`PREPARE p FROM '${sql}'`)))) wrong.push(sql);
        }
      }
    }
    t.same(wrong, []);
  });

  t.test('nothing called a read fails as a write', async (t) => {
    const send = await rawConnection(t);
    await send('SET SESSION TRANSACTION READ ONLY');
    const outcomes = { read: new Set(), other: new Set() };
    for (const { sql } of fc.sample(query, { seed: 1, numRuns: 500 })) {
      outcomes[causeOf(sql, mode) ? 'other' : 'read'].add(await errnoOf(send(sql)));
    }
    t.same([...outcomes.read], [0]);
    t.ok(outcomes.other.has(READ_ONLY));
  });

  t.test('quotes and comments hide a write from the scanner only where they hide it from the server', async (t) => {
    const send = await rawConnection(t);
    await send('SET SESSION TRANSACTION READ ONLY');
    // prettier-ignore
    const piece = fc.constantFrom(
        "'", "'", '"', '`', '\\', '\xe0', '\xa0', ' ', '\n', '-- ', '--', '#', '/*', '*/', '/*!', '/*!50700 ', '/*!99999', '/*M!', '1',
      );
    const noise = fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join(''));
    const samples = fc.sample(fc.tuple(fc.constantFrom("'", '"', '`', '/*', '/*!99999', ''), noise, noise), {
      seed: 2,
      numRuns: 700,
    });
    const wrong = [];
    const seen = new Set();
    for (const [charset, sqlMode] of [
      ['latin1', ''],
      ['gbk', ''],
      ['sjis', 'ANSI_QUOTES'],
      ['big5', 'NO_BACKSLASH_ESCAPES'],
    ]) {
      await send(`SET NAMES ${charset}, sql_mode = '${sqlMode}'`);
      for (const [open, before, after] of samples) {
        const close = open.startsWith('/*') ? '*/' : open;
        const sql = bytes(`SELECT 1 ${open}a${before}${close} FROM t1 FOR UPDATE #${after}${close}`);
        const errno = await errnoOf(send(sql));
        const cause = causeOf(sql, modeOf({ ...dialect, charset, sqlMode }));
        seen.add(errno);
        if ((errno === READ_ONLY && !cause) || (errno === 0 && cause)) wrong.push([charset, sql.toString('latin1')]);
      }
    }
    t.same(wrong, []);
    t.ok(seen.has(0) && seen.has(READ_ONLY), 'both outcomes occurred');
  });

  t.test('the bytes that are white space are the same in every character set', async (t) => {
    const send = await rawConnection(t);
    const charsets = await primary.query("SHOW CHARACTER SET WHERE Charset NOT REGEXP 'ucs2|utf16|utf32'");
    const wrong = [];
    for (const { Charset: charset } of charsets) {
      await send(`SET NAMES ${charset}`);
      for (let byte = 0x80; byte <= 0xff; byte++) {
        const sql = bytes(`SELECT 1 FROM t1 WHERE 0 FOR ${String.fromCharCode(byte)} UPDATE`);
        const locks = causeOf(sql, modeOf({ ...dialect, charset })) === 'locking_read';
        if (!locks && (await errnoOf(send(sql))) === 0) wrong.push(`${charset} ${byte.toString(16)}`);
      }
    }
    t.same(wrong, []);
  });

  t.test("a client's text stays text under every mode and character set", async (t) => {
    const send = await rawConnection(t);
    const texts = ["a'b", 'a`b``', '"\\', "\\' OR 1 -- ", '\xe0\\', '\xe0`', '\xe0\\`, 2 AS `x', '/*', '?'].map(bytes);
    const wrong = [];
    for (const charset of ['latin1', 'gbk', 'big5', 'sjis']) {
      for (const sqlMode of !dialect.mariadb && dialect.version >= 80000
        ? SQL_MODES
        : [...SQL_MODES, ...FOREIGN_MODES]) {
        await send(`SET NAMES ${charset}, sql_mode = '${sqlMode}', character_set_results = ${charset}`);
        for (const text of texts) {
          const [count, column, row] = await send(`SELECT ${textLiteral(text, charset)} AS `, quoteName(text, charset));
          const counted = Buffer.concat([Buffer.of(text.length), text]);
          // Names pass through Unicode, from which a lone backslash of Shift JIS does not return.
          const named = column.includes(counted) || (charset === 'sjis' && text.includes('\\'));
          if (count[0] !== 1 || !named || !row.equals(counted)) wrong.push([charset, sqlMode, text.toString('latin1')]);
        }
      }
    }
    t.same(wrong, []);
    t.equal(await errnoOf(send(bytes('SELECT 1 AS `a'))), SYNTAX, 'an open quote would have shown');
  });
}
