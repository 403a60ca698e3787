// Servers that run and will not serve, and mistakes in the file that keep the proxy out.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { createAuthority } from '../support/certificates.js';
import { connect, eventually, fileFor, MAIN_FLAVORS, rows, startCluster, startProxy, value } from '../support/index.js';
import { startBalancer } from './names.js';
import { setup } from './suite.js';

const monitor = { user: 'monitor', password: 'monitor', interval: '20ms' };
const authority = await createAuthority();
const { cert, key } = await authority.issue();

async function writerOf(client) {
  await client.query('INSERT INTO log (writer) VALUES (@@server_id)');
  return value(client, 'SELECT writer FROM log WHERE id = LAST_INSERT_ID()');
}

const serversOf = async (t, proxy) => rows(await connect(t, proxy, { user: 'super' }), 'SHOW SHUNT SERVERS');

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const db = await startCluster(t, { flavor, setup, replicas: 1, tls: { cert, key } });
    const start = (t, main, options) =>
      startProxy(t, fileFor(db, { monitor, clusters: { main: { ...db.topology, ...main } } }), options);

    /** It is checked 50 times a second, and the server would block the proxy at its 100th broken handshake. */
    async function assertBacksOff(t, mistake, cure, cause) {
      const link = await startBalancer(t, () => db.primary);
      const file = (keys) => fileFor(db, { monitor, clusters: { main: { primary: link.address, ...keys } } });
      const proxy = await startProxy(t, file(mistake), { wait: 'healthy' });
      await eventually(() => cause.test(proxy.output()));
      await sleep(1500);
      t.ok(link.accepted <= 10, `${link.accepted} logins`);
      proxy.rewrite(file(cure));
      await eventually(async () => (await proxy.get('/readyz')).status === 200);
      t.equal(await writerOf(await connect(t, proxy)), db.primary.id);
    }

    await t.test('a mistake in the TLS settings is tried less and less often, until a reload', (t) =>
      assertBacksOff(t, { tls: true }, { tls: { ca: authority.cert } }, /certificate/),
    );

    if (db.primary.engine.needsKey) {
      await t.test("so is a login that lacks the server's key", async (t) => {
        await db.primary.query('FLUSH PRIVILEGES');
        await assertBacksOff(t, {}, { fetch_public_key: true }, /RSA key/);
      });
    }

    await t.test(
      "a proxy that starts with the monitor's password expired finds the primary, and follows it",
      async (t) => {
        const [former, [next]] = [db.primary, db.replicas];
        if (flavor === 'mariadb')
          for (const each of db.servers) await each.query('SET GLOBAL disconnect_on_expired_password = 1');
        await former.query('ALTER USER monitor PASSWORD EXPIRE');
        await db.caughtUp();
        const proxy = await start(t, { primary: next.address, replicas: [former.address] });
        const client = await connect(t, proxy);
        t.equal(await writerOf(client), former.id);
        t.match(await serversOf(t, proxy), [
          { state: 'down', detail: /refuses the monitor's account.*expired/ },
          { role: 'primary', state: 'up', detail: /refuses the monitor's account.*expired/ },
        ]);
        await db.demote();
        await db.promote(next);
        t.equal(await writerOf(client), next.id);
        await next.query("ALTER USER monitor IDENTIFIED BY 'monitor'");
        await eventually(async () => (await value(client, 'SELECT @@server_id FROM log LIMIT 1')) === former.id);
      },
    );

    if (flavor !== 'mariadb') {
      for (const [user, account] of [
        ['monitor', 'is turned away'],
        ['super', 'still gets in'],
      ]) {
        await t.test(`a primary in offline_mode is left for its successor, when the monitor ${account}`, async (t) => {
          const [former, [next]] = [db.primary, db.replicas];
          const proxy = await start(t, { monitor: { user, password: user } });
          const client = await connect(t, proxy);
          t.equal(await writerOf(client), former.id);
          await db.caughtUp();
          await former.query('SET GLOBAL offline_mode = 1');
          await next.unfollow();
          await next.setReadOnly(false);
          await eventually(async () => (await proxy.metric('shunt_primary_changes_total')) > 0);
          t.equal(await writerOf(await connect(t, proxy)), next.id);
          t.match((await serversOf(t, proxy))[0], { state: 'down', detail: /offline mode/ });
          await former.setReadOnly(true);
          await former.query('SET GLOBAL offline_mode = 0');
          await db.promote(next);
        });
      }
    }

    await t.test(
      "a server with innodb_read_only, as Aurora's readers have, is not taken for the primary",
      async (t) => {
        const [reader] = db.replicas;
        await reader.unfollow();
        await reader.setReadOnly(false);
        await reader.restart(['--innodb-read-only']);
        const proxy = await start(t, { primary: reader.address, replicas: [db.primary.address] });
        t.equal(await writerOf(await connect(t, proxy)), db.primary.id);
      },
    );
  });
}
