import { generateKeyPairSync } from 'node:crypto';
import dns from 'node:dns';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { parseSettings } from '../../dist/config/load.js';
import { diagnose } from '../../dist/proxy/cli/doctor/diagnose.js';
import { save } from '../config/files.js';
import { createAuthority } from '../support/certificates.js';
import { eventually, freePort, noMysql, scratchFolder, shunt, startCluster } from '../support/index.js';

const authority = await createAuthority();
const { cert, key } = await authority.issue();
const [cluster, mysql] = await Promise.all([
  startCluster(t, { replicas: 1, tls: { cert, key } }),
  noMysql
    ? undefined
    : startCluster(t, {
        flavor: 'mysql-8.4',
        replicas: 1,
        options: ['--performance-schema=ON', '--mysql-native-password=ON'],
      }),
]);
const { primary } = cluster;
const [replica] = cluster.replicas;

const textOf = (rest = {}, main = {}) =>
  JSON.stringify({
    monitor: { user: 'monitor', password: 'monitor' },
    users: { app: { password: 'app' } },
    clusters: { main: { ...cluster.topology, ...main } },
    ...rest,
  });
const findings = async (...parts) => (await diagnose(parseSettings(textOf(...parts)))).findings;
const command = (name, text, ...flags) => shunt([name, '-c', save(scratchFolder('doctor'), 'f.yaml', text), ...flags]);

/** Runs the statements in a finding's cure, as an operator would. */
const cure = (server, finding) => server.query(/(?:SET|GRANT|START|ALTER|CREATE) .*;/.exec(finding.cure)[0]);
const becomesWell = (...parts) =>
  eventually(async () => (await findings(...parts)).length === 0, { what: 'no findings' });

t.test('a healthy cluster has no findings, and its roles are listed', async (t) => {
  const { status, stdout } = await command('doctor', textOf(), '--json', '--strict');
  t.equal(status, 0);
  t.matchOnly(JSON.parse(stdout), {
    ok: true,
    servers: [
      { cluster: 'main', server: primary.address, role: 'primary', version: /MariaDB/ },
      { cluster: 'main', server: replica.address, role: 'replica', version: /MariaDB/ },
    ],
    findings: [],
  });
});

t.test('an error fails the command, and no password is printed', async (t) => {
  const { status, stdout } = await command('doctor', textOf({ users: { app: { password: 'hunter2' } } }));
  t.equal(status, 1);
  t.match(
    stdout,
    /error \(login\) main: .*, .*\n {2}user app cannot log in: Access denied.*\n {2}Cure: correct users\.app\.password/,
  );
  t.notMatch(stdout, /hunter2/);
});

t.test('a warning fails the command only with --strict', async (t) => {
  const swapped = textOf({}, { primary: replica.address, replicas: [primary.address] });
  t.match(await command('doctor', swapped), { status: 0, stdout: `Cure: write "primary: ${primary.address}"` });
  t.equal((await command('doctor', swapped, '--strict')).status, 1);
});

t.test('each fault of a server is found, and its cure cures it', async (t) => {
  const cases = [
    [replica, 'STOP SLAVE', { severity: 'error', check: 'replication', message: /stopped/ }],
    [replica, 'SET GLOBAL read_only = 0', { severity: 'warning', check: 'roles' }],
    [replica, "SET GLOBAL sql_mode = ''", { severity: 'error', check: 'settings', message: /sql_mode is '' here/ }],
    [replica, "SET GLOBAL time_zone = '+05:30'", { severity: 'error', message: /time_zone is '\+05:30'/ }],
    [replica, "SET GLOBAL collation_server = 'utf8mb4_bin'", { severity: 'warning', message: /collation_server/ }],
    [replica, 'SET GLOBAL max_connections = 50', { severity: 'error', check: 'pool', cure: /max: 37/ }],
    [replica, 'REVOKE SLAVE MONITOR ON *.* FROM monitor', { severity: 'error', check: 'grants' }],
    [replica, 'REVOKE SELECT ON app.* FROM app', { severity: 'warning', check: 'grants', message: /other grants/ }],
    [replica, 'ALTER USER app WITH MAX_USER_CONNECTIONS 5', { severity: 'warning', check: 'pool' }],
    [
      primary,
      'SET GLOBAL read_only = 1',
      { severity: 'error', message: /there is no primary/ },
      'SET GLOBAL read_only = 0',
    ],
  ];
  await replica.query('SET sql_log_bin = 0');
  for (const [server, sql, expected, undo] of cases) {
    await server.query(sql);
    const found = await findings();
    t.match(found, { length: 1, 0: expected }, sql);
    await (undo ? server.query(undo) : cure(server, found[0]));
    await becomesWell();
  }
});

t.test("an account's limit is held against the user's own part of the pool", async (t) => {
  await replica.query('SET sql_log_bin = 0; ALTER USER app WITH MAX_USER_CONNECTIONS 5');
  t.teardown(() => replica.query('ALTER USER app WITH MAX_USER_CONNECTIONS 0'));
  const limited = (most) => findings({ users: { app: { password: 'app', max_server_connections: most } } });
  t.strictSame(await limited(4), []);
  t.match(await limited(6), { length: 1, 0: { message: /its max_server_connections is 6/ } });
});

t.test('the connection on which server accounts are looked up counts against max_connections', async (t) => {
  const pool = { max: Number(await primary.value('SELECT @@max_connections')) - 3 };
  const overfull = async (rest) =>
    (await findings({ pool, ...rest }, { replicas: [] })).some(({ check }) => check === 'pool');
  t.notOk(await overfull());
  t.ok(await overfull({ server_accounts: { names: ['team_*'] } }));
});

t.test('a server that is down or listed twice is named', async (t) => {
  const down = `127.0.0.1:${await freePort()}`;
  t.match(await findings({}, { replicas: [down] }), { length: 1, 0: { check: 'connection', server: down } });
  for (const [twin, message] of [
    [replica, `same server as ${replica.address}, so it has two pools`],
    [primary, `same server as ${primary.address}, so this entry gets no reads`],
  ]) {
    const found = await findings({}, { replicas: [replica.address, twin.socket] });
    t.match(found, { length: 1, 0: { severity: 'warning', server: twin.socket, message } });
  }
});

/** Listens at `host`, and passes the connections on to `servers` in turn. Resolves with the port. */
async function relay(t, host, port, servers) {
  let turn = 0;
  const listener = net.createServer((client) => {
    const server = net.connect(servers[turn++ % servers.length].port, '127.0.0.1');
    for (const socket of [client, server]) socket.on('error', () => {});
    client.pipe(server).pipe(client);
  });
  await new Promise((resolve) => listener.listen(port, host, resolve));
  t.teardown(() => listener.close());
  return listener.address().port;
}

t.test('each server behind a name or a balancer is examined, under the name that the proxy gives it', async (t) => {
  const examine = (address) => diagnose(parseSettings(textOf({}, { primary: address, replicas: [] })));
  const balancer = `127.0.0.1:${await relay(t, '127.0.0.1', 0, [primary, replica])}`;
  const balanced = await examine(balancer);
  t.strictSame(balanced.findings, []);
  t.match(
    balanced.servers.find(({ role }) => role === 'replica'),
    { server: new RegExp(`^${balancer}/.+:${replica.port}$`) },
  );

  await relay(t, '127.0.0.2', primary.port, [replica]);
  const { lookup } = dns;
  const addresses = ['127.0.0.1', '127.0.0.2', '127.0.0.3'].map((address) => ({ address, family: 4 }));
  dns.lookup = (host, ...rest) => (host === 'db.test' ? rest.at(-1)(null, addresses) : lookup(host, ...rest));
  t.teardown(() => (dns.lookup = lookup));
  const name = `db.test:${primary.port}`;
  t.match(await examine(name), {
    servers: [
      { server: `${name}/127.0.0.1`, role: 'primary' },
      { server: `${name}/127.0.0.2`, role: 'replica' },
      { server: `${name}/127.0.0.3`, role: 'unknown' },
    ],
    findings: { length: 2, 0: { check: 'connection', server: `${name}/127.0.0.3` }, 1: { check: 'tls' } },
  });
});

t.test('a filter is a warning, and an error where it goes by the default schema', async (t) => {
  const filter = (setting) => replica.query(`STOP SLAVE; SET GLOBAL ${setting}; START SLAVE`);
  const last = async () => (await findings()).at(-1);
  await filter("replicate_ignore_db = 'logs'");
  t.match(await last(), { severity: 'warning', message: /replicate_ignore_db = logs.*no read-only transaction/ });
  await primary.query("SET GLOBAL binlog_format = 'MIXED'");
  const unsafe = await last();
  t.match(unsafe, { severity: 'error', server: replica.address, message: /can drop writes to any table/ });
  await filter("replicate_ignore_db = '', GLOBAL replicate_wild_do_table = 'app.%'");
  t.match(await last(), { severity: 'warning', message: /reads of all other tables/ });
  await cure(primary, unsafe);
  await filter("replicate_wild_do_table = ''");
  await becomesWell();
});

t.test('a second source is named, with the grant that the wait for its replica needs', async (t) => {
  await replica.query(`CHANGE MASTER 'other' TO master_host = '127.0.0.1', master_port = ${await freePort()}`);
  t.match(await findings(), { length: 1, 0: { severity: 'note', message: /second source/, cure: /gtid_domain_id/ } });
  await primary.query('REVOKE BINLOG MONITOR ON *.* FROM monitor');
  const [denied] = await findings();
  t.match(denied, { severity: 'error', server: primary.address, message: `cannot wait for ${replica.address}` });
  await replica.query("RESET SLAVE 'other' ALL");
  t.match(await findings(), { length: 1, 0: { severity: 'warning', message: /leaves schemas out/ } });
  await cure(primary, denied);
  await becomesWell();
});

t.test("a rotation's previous password counts, and a claimed schema must exist", async (t) => {
  t.strictSame(await findings({ users: { app: { password: 'new', previous_password: 'app' } } }), []);
  const [missing] = await findings({}, { schemas: ['billing', 't_*'] });
  t.match(missing, { check: 'schemas', message: /schema billing/ });
  await cure(primary, missing);
  await becomesWell({}, { schemas: ['billing', 't_*'] });
});

t.test('TLS is verified as the proxy would, and certificates that run out are named', async (t) => {
  const withTls = (tls) => findings({}, { replicas: [], tls });
  t.match(await withTls(true), [{ severity: 'error', check: 'tls' }]);
  t.match(await withTls({ ca: authority.cert }), {
    length: 1,
    0: { severity: 'warning', message: /certificate expires on/ },
  });
  t.match(await withTls({ verify: 'none' }), [{ message: /not verified/ }]);
  const expired = await authority.issue({ expired: true });
  t.match(await findings({ tls: { cert: expired.cert, key: expired.key } }), [
    { severity: 'error', message: /expired on 2020/ },
  ]);
});

t.test('atomic commits need what "shunt setup" prints, which is safe to run twice', async (t) => {
  const atomic = { transactions: { across_clusters: 'atomic' } };
  t.match(await findings(atomic), [{ severity: 'error', cure: /shunt setup/ }]);
  const { stdout } = await command('setup', textOf(atomic));
  await primary.query(stdout + stdout);
  await cluster.caughtUp();
  t.match(await findings(atomic), { length: 1, 0: { severity: 'note', message: /asynchronous/ } });
});

t.test('a writable server that follows nobody is a second primary', async (t) => {
  await replica.unfollow();
  t.match(await findings(), [{ severity: 'error', message: /shows no replication/, cure: /trust: true/ }]);
  t.strictSame(await findings({}, { trust: true }), []);
  await replica.setReadOnly(false);
  t.match(await findings(), [{ severity: 'error', check: 'roles', cure: /read_only/ }]);
});

/** The errors for the primary of MySQL alone. */
const mysqlErrors = async (main, rest = {}) =>
  (await findings(rest, { primary: mysql.primary.address, replicas: [], ...main })).filter(
    ({ severity }) => severity === 'error',
  );

t.test('a login that works only while MySQL has the password cached is an error', { skip: noMysql }, async (t) => {
  const server = mysql.primary;
  await server.query("CREATE USER guest, native IDENTIFIED WITH mysql_native_password BY 'native'");
  const users = { app: { password: 'app' }, guest: { password: '' }, native: { password: 'native' } };
  t.strictSame(await mysqlErrors({ fetch_public_key: true }), []);

  const failedLogins = await server.status('Aborted_connects');
  t.match(await mysqlErrors({}, { users }), {
    length: 1,
    0: {
      message: /^the monitor and user app can log in only while/,
      cure: /verify: ca.*public_key_file.*fetch_public_key/,
    },
  });
  const stranger = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({
    type: 'spki',
    format: 'pem',
  });
  t.match(await mysqlErrors({ public_key: stranger }), [{ message: /public_key is not its key/ }]);
  t.strictSame(await mysqlErrors({ public_key_file: path.join(server.folder, 'data/public_key.pem') }), []);
  t.strictSame(await mysqlErrors({ primary: server.socket }), []);
  t.equal(await server.status('Aborted_connects'), failedLogins);

  await server.query("CREATE USER cold IDENTIFIED BY 'cold'");
  const [cold] = await mysqlErrors({}, { users: { cold: { password: 'cold' } } });
  t.match(cold, { check: 'login', cure: /users\.cold\.password.*fetch_public_key/ });
});

t.test("the cures for MySQL's own certificate lead to a file that works", { skip: noMysql }, async (t) => {
  const ca_file = path.join(mysql.primary.folder, 'data/ca.pem');
  t.match(await mysqlErrors({ tls: true }), [{ check: 'tls', cure: /ca_file: ca\.pem, verify: ca.*verify: none/ }]);
  t.match(await mysqlErrors({ tls: { ca_file } }), [{ check: 'tls', cure: /server_name.*verify: ca/ }]);
  t.strictSame(await mysqlErrors({ tls: { ca_file, verify: 'ca' } }), []);
});

t.test('on MySQL it names the grants that avoid pins, and GTIDs that are off', { skip: noMysql }, async (t) => {
  const found = await findings({}, mysql.topology);
  t.match(found, { length: 1, 0: { severity: 'note', message: /app is pinned/ } });
  await cure(mysql.primary, found[0]);
  await becomesWell({}, mysql.topology);
  await mysql.primary.query('SET GLOBAL gtid_mode = ON_PERMISSIVE');
  t.match(await findings({}, mysql.topology), [{ check: 'gtid', message: /gtid_mode is ON_PERMISSIVE/ }]);
  const checkpoints = async () =>
    (await findings({}, mysql.topology)).filter(({ message }) => /moves only every 300 ?ms/.test(message));
  await cure(mysql.replicas[0], (await checkpoints())[0]);
  t.strictSame(await checkpoints(), []);
});
