// The proxy puts a client's schema and variables on each connection that it gets. They must arrive as they were.
import t from 'tap';
import { fileFor, startCluster, startProxy } from '../../support/index.js';
import { RawClient } from './raw-client.js';

const cluster = await startCluster(t, { replicas: 1, setup: 'CREATE TABLE canary (id INT)' });
const proxy = await startProxy(t, fileFor(cluster, { pool: { max: 1 } }));

// Text is written with one character per byte. In GBK, SJIS and Big5 a character may end in a backslash or a backtick.
const CHARSETS = {
  utf8mb4: { collation: 45, wide: ['\xc3\xa9'] },
  latin1: { collation: 8, wide: ['\xe9'] },
  gbk: { collation: 28, wide: ['\xbf\x5c', '\xbf\x60'] },
  sjis: { collation: 13, wide: ['\x95\x5c', '\x95\x60'] },
  big5: { collation: 1, wide: ['\xa5\x5c', '\xa5\x60'] },
};
const MODES = ['', 'NO_BACKSLASH_ESCAPES', 'ANSI_QUOTES'];
const AWKWARD = ["'", '"', '`', '\\', "\\'", '/*', '?'];
const DROP = '; DROP TABLE app.canary; -- x';
const ASCII_TEXTS = AWKWARD.map((one) => ['a', one, DROP]);

const hex = (text) => Buffer.from(text, 'latin1').toString('hex').toUpperCase();

/** A string literal as a careful driver writes it. `pieces` are whole characters, or ASCII. */
function literal(pieces, mode) {
  const escape = (piece) => (mode === 'NO_BACKSLASH_ESCAPES' ? piece : piece.replaceAll('\\', '\\\\'));
  return `'${pieces.map((piece) => (piece[0] > '\x7f' ? piece : escape(piece).replaceAll("'", "''"))).join('')}'`;
}

const identifier = (pieces) => `\`${pieces.map((piece) => (piece === '`' ? '``' : piece)).join('')}\``;

/** The answer on the replica and on the primary, each time after another client has had the only connection. */
async function everywhere(client, other, columns) {
  const answers = [];
  for (const role of ['replica', 'primary']) {
    await other.query(`/* shunt:${role} */ SELECT 1`);
    answers.push(await client.query(`/* shunt:${role} */ SELECT ${columns}`));
  }
  return answers;
}

for (const [charset, { collation, wide }] of Object.entries(CHARSETS)) {
  const followed = (characters) => characters.flatMap((one) => ["'", '`'].map((quote) => [one, quote, DROP]));
  const alone = wide.map((one) => [one]);
  const logIn = (t, target) => RawClient.loggedIn(t, target, { user: 'super', collation });

  t.test(`in ${charset}, a variable's name and value stay text under every sql_mode`, async (t) => {
    const other = await logIn(t, proxy);
    for (const mode of MODES) {
      const client = await logIn(t, proxy);
      await client.query(`SET sql_mode = '${mode}'`);
      const values = [...ASCII_TEXTS, ...followed(wide), ...alone, ['\\']];
      const names = values.map((pieces, i) => `@${i < ASCII_TEXTS.length ? identifier(pieces) : `v${i}`}`);
      for (const [i, pieces] of values.entries()) await client.query(`SET ${names[i]} = ${literal(pieces, mode)}`);
      const expected = values.map((pieces) => hex(pieces.join('')));
      t.strictSame(
        await everywhere(client, other, names.map((name) => `HEX(${name})`).join()),
        [expected, expected],
        mode,
      );
      client.socket.destroy();
    }
  });

  t.test(`in ${charset}, a system variable's value stays text`, async (t) => {
    const [client, other, direct] = [await logIn(t, proxy), await logIn(t, proxy), await logIn(t, cluster.primary)];
    for (const [i, pieces] of [...ASCII_TEXTS, ...followed(wide)].entries()) {
      const mode = MODES[i % MODES.length];
      for (const sql of [`SET sql_mode = '${mode}'`, `SET default_master_connection = ${literal(pieces, mode)}`]) {
        await Promise.all([client.query(sql), direct.query(sql)]);
      }
      const columns = 'HEX(@@default_master_connection), @@sql_mode';
      const expected = await direct.query(`SELECT ${columns}`);
      t.strictSame(await everywhere(client, other, columns), [expected, expected]);
    }
  });

  t.test(`in ${charset}, a schema's name stays text`, async (t) => {
    const [client, other, direct] = [await logIn(t, proxy), await logIn(t, proxy), await logIn(t, cluster.primary)];
    // The servers themselves misread a name that goes on after a character which ends in a backtick.
    const texts = [...ASCII_TEXTS, ...followed(wide.filter((one) => !one.endsWith('`'))), ...alone];
    for (const [i, pieces] of texts.entries()) {
      const name = [charset, ...pieces];
      await direct.command('\x03', `CREATE DATABASE ${identifier(name)}`);
      await cluster.caughtUp();
      const use = i % 2 ? ['\x02', name.join('')] : ['\x03', `USE ${identifier(name)}`];
      await Promise.all([client.command(...use), direct.command(...use)]);
      const expected = await direct.query('SELECT HEX(DATABASE())');
      t.strictSame(await everywhere(client, other, 'HEX(DATABASE())'), [expected, expected]);
    }
  });
}

t.test('none of it was run as SQL', async (t) => {
  for (const server of cluster.servers) t.equal(await server.value('SELECT COUNT(*) FROM app.canary'), 0);
});
