import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { encrypt, newKey } from '../../../dist/config/encryption.js';
import { createAuthority } from '../../support/certificates.js';
import * as support from '../../support/index.js';
import { RawClient } from './raw-client.js';

const { connect, eventually, rows, scratchFolder, shunt, startCluster, startProxy, value } = support;

// Every secret, and nothing else, has this in it.
const MARK = 'zQ7hUsh';
const cluster = await startCluster(t, {
  replicas: 1,
  setup: `
    CREATE TABLE t (s VARCHAR(50) PRIMARY KEY);
    CREATE USER env IDENTIFIED BY '${MARK}-env', filed IDENTIFIED BY '${MARK}-file', sealed IDENTIFIED BY '${MARK}-enc';
    GRANT ALL ON app.* TO env, filed, sealed;
    ALTER USER monitor IDENTIFIED BY '${MARK}-monitor'`,
});

t.test('secrets come from the environment, a file or ENC(…), and show nowhere', async (t) => {
  const folder = scratchFolder('secrets');
  const [encryptionKey, { cert, key }] = [newKey(), await (await createAuthority()).issue()];
  fs.writeFileSync(path.join(folder, 'password'), `${MARK}-file\n`);
  fs.writeFileSync(path.join(folder, 'key'), encryptionKey);
  const file = {
    log: { level: 'debug', slow_query: '1ms' },
    admin: { token: `${MARK}-token` },
    encryption_key_file: path.join(folder, 'key'),
    tls: { cert, key },
    monitor: { user: 'monitor', password: `${MARK}-monitor` },
    users: {
      env: { password: '${PASSWORD}', previous_password: `${MARK}-previous`, admin: true },
      filed: { password_file: path.join(folder, 'password') },
      sealed: { password: encrypt(`${MARK}-enc`, Buffer.from(encryptionKey, 'base64')) },
      stale: { password: `${MARK}-stale`, logins: { main: { user: 'app', password: `${MARK}-rejected` } } },
    },
    clusters: { main: cluster.topology },
  };
  const env = { PASSWORD: `${MARK}-env` };
  const proxy = await startProxy(t, file, { env });
  const logIn = (user, kind) => connect(t, proxy, { user, password: `${MARK}-${kind}` });
  const [admin, ...others] = [await logIn('env', 'env'), await logIn('filed', 'file'), await logIn('sealed', 'enc')];
  t.strictSame(await Promise.all(others.map((one) => value(one, 'SELECT CURRENT_USER()'))), ['filed@%', 'sealed@%']);

  const shown = {};
  const failure = (work) => work.then(() => t.fail('it was let in'), String);
  shown['a wrong password'] = await failure(logIn('env', 'typo'));
  shown["a server's refusal"] = await failure(logIn('stale', 'stale').then((one) => one.query('SELECT 1')));
  const inClear = { method: 'mysql_native_password', token: Buffer.from(`${MARK}-env`) };
  shown['a password in place of a token'] = await failure(RawClient.loggedIn(t, proxy, { user: 'env', ...inClear }));

  for (const sql of [
    `SELECT SLEEP(0.01), '${MARK}' /* ${MARK} */`,
    `SELECT SLEEP(0.01), "${MARK}" -- ${MARK}`,
    `SET @kept = '${MARK}'`,
    `INSERT INTO t VALUES ('${MARK}'), ('${MARK}')`,
    `SET PASSWORD = PASSWORD('${MARK}-env')`,
    `CREATE USER other IDENTIFIED BY '${MARK}'`,
    `SELECT '${MARK}`,
  ]) {
    await admin.query(sql).catch(() => {});
  }
  await admin.execute('SELECT SLEEP(0.01), ?', [MARK]);
  shown['shunt check'] = JSON.stringify(await shunt(['check', '--config', proxy.file], { env }));

  const logged = proxy.logs().length;
  fs.writeFileSync(proxy.file, `users:\n  env:\n    password: "${MARK}\n    pasword: ${MARK}: [\n`);
  await eventually(() =>
    proxy
      .logs()
      .slice(logged)
      .some((line) => line.level === 'error'),
  );
  shown['shunt check of a broken file'] = JSON.stringify(await shunt(['check', '--config', proxy.file]));

  for (const subject of ['SERVERS', 'CLIENTS', 'POOLS', 'QUERIES']) {
    shown[`SHOW SHUNT ${subject}`] = JSON.stringify(await rows(admin, `SHOW SHUNT ${subject}`));
  }
  for (const route of ['/', '/status.json', '/metrics', '/readyz']) {
    const { status, text } = await proxy.get(route, { authorization: `Bearer ${MARK}-token` });
    t.equal(status, 200);
    shown[route] = text;
  }
  shown['the log'] = proxy.output();
  t.match(shown['the log'], /SLEEP/i, 'the slow statements are in the log');

  const secrets = [MARK, Buffer.from(MARK).toString('hex'), encryptionKey, key.split('\n')[1]].map((one) =>
    one.toLowerCase(),
  );
  for (const [where, text] of Object.entries(shown)) {
    const leaks = text.split('\n').filter((line) => secrets.some((secret) => line.toLowerCase().includes(secret)));
    t.strictSame(leaks, [], where);
  }
});
