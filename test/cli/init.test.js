import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { loadSettings, parseSettings } from '../../dist/config/load.js';
import { render } from '../../dist/proxy/cli/init/draft.js';
import { placesIn } from '../../dist/proxy/cli/init/hints.js';
import { tlsChoices } from '../../dist/proxy/cli/init/security.js';
import { parseDatabaseUrl } from '../../dist/proxy/cli/init/url.js';
import { save } from '../config/files.js';
import { createAuthority } from '../support/certificates.js';
import {
  connect,
  eventually,
  freePort,
  noMysql,
  scratchFolder,
  shunt,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const cluster = await startCluster(t, {
  setup: `CREATE USER ops IDENTIFIED BY 'p@ss/w#rd'; GRANT ALL ON *.* TO ops;
    CREATE USER watcher IDENTIFIED BY 'watcher'; GRANT PROCESS, SLAVE MONITOR ON *.* TO watcher`,
});
const { primary, replicas } = cluster.topology;
const env = { OPS_PASSWORD: 'p@ss/w#rd', APP_PASSWORD: 'app', SUPER_PASSWORD: 'super', MONITOR_PASSWORD: 'monitor' };
Object.assign(process.env, env);

async function init(...args) {
  const cwd = scratchFolder('init');
  const file = path.join(cwd, 'shunt.yaml');
  const result = await shunt(['init', ...args], { cwd });
  return { ...result, cwd, file, main: fs.existsSync(file) ? loadSettings(file).clusters.main : undefined };
}

const names = (servers) => servers.map(({ name }) => name).sort();

t.test('init finds the replicas, keeps the password out of the file, and the doctor is content', async (t) => {
  const { status, stdout, cwd, file, main } = await init(`mysql://ops:p@ss/w#rd@${primary}/app`);
  t.equal(status, 0);
  t.strictSame([main.primary.name, names(main.replicas)], [primary, replicas.toSorted()]);
  t.notMatch(fs.readFileSync(file, 'utf8') + stdout, /p@ss/);
  t.match(stdout, /export OPS_PASSWORD=/);
  t.match(await shunt(['doctor'], { cwd }), { status: 0, stdout: /All is well/ });
});

t.test('the file that init writes serves an application, with its reads on the replicas', async (t) => {
  const { file } = await init(`mysql://app@${primary}/app`, '--monitor', 'monitor', '--replica', replicas.join());
  const proxy = await startProxy(t, fs.readFileSync(file, 'utf8').replace(/^(listen|admin| {2}listen):.*\n/gm, ''));
  const client = await connect(t, proxy);
  const ids = cluster.replicas.map(({ id }) => id);
  t.ok(
    await eventually(async () => ids.includes(await value(client, 'SELECT @@server_id')), {
      what: 'a read on a replica',
    }),
  );
});

t.test('a MySQL replica that reports no host is found by its connection', { skip: noMysql }, async (t) => {
  const { topology } = await startCluster(t, { flavor: 'mysql-5.7', replicas: 1, options: ['--report-host='] });
  const { main } = await init(`mysql://super:super@${topology.primary}`);
  t.strictSame(names(main.replicas), topology.replicas);
});

t.test('on MySQL 8', { skip: noMysql }, async (t) => {
  const {
    topology,
    primary,
    replicas: [replica],
  } = await startCluster(t, { flavor: 'mysql-8.4', replicas: 1 });
  const url = `mysql://super:super@${topology.primary}`;
  const ca = path.join(primary.folder, 'data/ca.pem');
  const ways = /--ca-file ca\.pem --tls-verify ca[^]*--tls-verify none[^]*--fetch-public-key/;

  await t.test('the first login is told how to get the key, and the file keeps the choice', async (t) => {
    t.match(await init(url), { status: 1, stderr: ways });
    for (const args of [[url, '--fetch-public-key'], [`jdbc:${url}?allowPublicKeyRetrieval=true`]]) {
      const { main, cwd } = await init(...args);
      t.strictSame([names(main.replicas), main.primary.fetch_public_key], [topology.replicas, true]);
      t.match(await shunt(['doctor'], { cwd }), { status: 0 });
    }
  });

  await t.test('a login that works only while the password is cached is not taken for good', async (t) => {
    await connect(t, primary, { user: 'monitor', database: undefined });
    const [overTcp, overSocket] = await Promise.all([
      init(url, '--monitor', 'monitor'),
      init(`mysql://super:super@${encodeURIComponent(primary.socket)}`, '--replica', replica.address),
    ]);
    t.match(overTcp, { status: 1, stderr: /super and monitor can log in only while/ });
    t.match(overTcp.stderr, ways);
    t.equal(overTcp.main, undefined);
    t.match(overSocket, { status: 0, stdout: /Replica: .*\n {2}Warning: super can log in only.*fetch_public_key/ });
  });

  await t.test("the server's own certificate is refused with the ways out, and each works", async (t) => {
    const [untrusted, unnamed, unverified] = await Promise.all([
      init(url, '--tls'),
      init(url, '--ca-file', ca),
      init(url, '--tls-verify', 'none'),
    ]);
    t.match(untrusted, { status: 1, stderr: /--ca-file ca\.pem --tls-verify ca[^]*--tls-verify none/ });
    t.match(unnamed, { status: 1, stderr: /does not name this host[^]*--tls-verify ca/ });
    t.match(unverified, {
      stdout: /Warning: certificates are not verified/,
      main: { primary: { tls: { verify: 'none' } } },
    });
  });

  await t.test('each server gets the authority that signed its certificate', async (t) => {
    const authority = await createAuthority();
    const { certFile, keyFile } = await authority.issue();
    await replica.query('SET GLOBAL ssl_ca = ?, GLOBAL ssl_cert = ?, GLOBAL ssl_key = ?; ALTER INSTANCE RELOAD TLS', [
      authority.certFile,
      certFile,
      keyFile,
    ]);
    const flags = ['--ca-file', ca, '--tls-verify', 'ca'];
    const [one, both] = await Promise.all([init(url, ...flags), init(url, '--ca-file', authority.certFile, ...flags)]);
    t.match(one.stdout, /Replica: .*\n {2}Warning: its certificate cannot be verified.*--ca-file for each/);
    t.hasStrict(both.main, {
      primary: { tls: { verify: 'ca', ca: fs.readFileSync(ca, 'utf8').trimEnd() } },
      replicas: [{ tls: { verify: 'ca', ca: authority.cert.trimEnd() } }],
    });
  });
});

t.test('flags that would verify less than they seem to are refused', async (t) => {
  t.throws(() => tlsChoices({ tlsVerify: 'ca' }, false), /add --ca-file/);
  t.throws(() => tlsChoices({ tlsVerify: 'none', caFile: ['ca.pem'] }, false), /would ignore --ca-file/);
});

t.test('an account that may not list the replicas is told so, and given the GRANT that it lacks', async (t) => {
  const { stdout, main } = await init(`mysql://app@${primary}/app`);
  t.match(stdout, /may not list them.*--replica[^]*GRANT SLAVE MONITOR, BINLOG MONITOR ON \*\.\* TO 'app'@'%';/);
  t.strictSame(main.replicas, []);
});

t.test("the peers of the primary's dump threads are tried on its port, which is not taken for a replica", async (t) => {
  const { stdout, main } = await init(`mysql://app@${primary}`, '--monitor', 'watcher:watcher');
  t.match(stdout, /Replicas: .*--replica/);
  t.strictSame(main.replicas, []);
});

t.test('replicas and the monitor can be given, and the pool fits a small server', async (t) => {
  await cluster.primary.query('SET GLOBAL max_connections = 50');
  const { main } = await init(`mysql://app@${primary}`, '-r', replicas[0], '-r', replicas[1], '--monitor', 'monitor');
  t.strictSame(names(main.replicas), replicas.toSorted());
  t.hasStrict(main, { monitor: { user: 'monitor', password: 'monitor' }, primary: { pool: { max: 37 } } });
});

t.test('nothing is written for a wrong password, a closed schema, a replica or a server that is down', async (t) => {
  const cases = [
    [`mysql://app:hunter2@${primary}`, /Access denied/],
    [`mysql://app@${primary}/mysql`, /Access denied .* database 'mysql'/],
    [`mysql://ops@${replicas[0]}`, `read-only, and replicates from ${primary}`],
    [`mysql://app:hunter2@127.0.0.1:${await freePort()}`, /ECONNREFUSED[^]*--offline/],
  ];
  for (const [url, stderr] of cases) {
    const result = await init(url);
    t.match(result, { status: 1, stderr });
    t.equal(result.main, undefined);
    t.notMatch(result.stderr, /hunter2/);
  }
});

t.test('init overwrites nothing', async (t) => {
  const file = save(scratchFolder('init'), 'mine.yaml', 'mine');
  t.match(await init(`mysql://app@${primary}`, '--config', file), { status: 2, stderr: /already exists/ });
  t.equal(fs.readFileSync(file, 'utf8'), 'mine');
});

t.test('--offline takes everything from the command line', async (t) => {
  const { main } = await init('jdbc:mysql://db1,[::1]:3307/shop?user=app&password=a@b&sslMode=VERIFY_CA', '--offline');
  t.hasStrict(main, { primary: { name: 'db1:3306', tls: { verify: 'identity' } }, replicas: [{ name: '[::1]:3307' }] });
});

t.test('an authority that cannot be read is refused', async (t) => {
  const { status, stderr, main } = await init('mysql://app@db1', '--offline', '--ca-file', 'absent.pem');
  t.match(stderr, /^shunt: \S+absent\.pem: cannot read the file/);
  t.strictSame([status, main], [2, undefined]);
});

t.test("URLs are read in the drivers' spellings", async (t) => {
  const cases = {
    'mysql://a%40x:p%2Fw@db/s?ssl=true': {
      user: 'a@x',
      password: 'p/w',
      addresses: ['db:3306'],
      schema: 's',
      tls: true,
      fetchPublicKey: false,
    },
    'mysql+pymysql://a:100%:?@db:1': {
      user: 'a',
      password: '100%:?',
      addresses: ['db:1'],
      schema: undefined,
      tls: false,
      fetchPublicKey: false,
    },
    'mariadb://a:@db/?ssl-mode=DISABLED': {
      user: 'a',
      password: '',
      addresses: ['db:3306'],
      schema: undefined,
      tls: false,
      fetchPublicKey: false,
    },
  };
  for (const [url, expected] of Object.entries(cases)) t.strictSame(parseDatabaseUrl(url), expected, url);
  for (const url of ['postgres://a:b@db', 'mysql://db/s', 'db:3306'])
    t.throws(() => parseDatabaseUrl(url), /write the URL as/);
});

t.test("the lists of a group's addresses are read in all their spellings", async (t) => {
  const places = (list) => placesIn(list).map(({ host, port }) => `${host} ${port}`);
  t.strictSame(places('gcomm://db1, db2:4567,[fd00::1]:4567?pc.wait_prim=no'), ['db1 0', 'db2 4567', 'fd00::1 4567']);
  t.strictSame(places('AUTO,,10.0.0.2:0,0.0.0.0:3306,db3:3307'), ['10.0.0.2 0', 'db3 3307']);
  t.strictSame(places('gcomm://'), []);
});

t.test('any user name stays text in the file', async (t) => {
  const user = '007: #${x}';
  const text = render({
    user,
    monitor: user,
    serverAccounts: [],
    primary: 'db',
    replicas: [],
    doubtful: ['far:1'],
    tls: false,
  });
  t.strictSame(Object.keys(parseSettings(text).users), [user]);
});
