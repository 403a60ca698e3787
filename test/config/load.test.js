import { availableParallelism } from 'node:os';
import t from 'tap';
import { loadSettings, parseSettings } from '../../dist/config/load.js';
import { needsRestart } from '../../dist/config/restart.js';
import { scratchFolder } from '../support/index.js';
import { fileWith, save, setEnvironment, SMALLEST, withPassword } from './files.js';

delete process.env.SHUNT_WORKERS;
const folder = scratchFolder('config');
const settingsWith = (rest) => parseSettings(fileWith(rest));

t.test('the smallest file listens on loopback only and has a default for everything', async (t) => {
  const settings = parseSettings(SMALLEST);
  t.strictSame(settings.listen, [{ host: '127.0.0.1', port: 6033 }]);
  t.strictSame(settings.admin, { listen: { host: '127.0.0.1', port: 6090 } });
  t.has(settings, { default_cluster: 'main', workers: 1, shutdown_timeout: 25_000, rules: [] });
  t.has(settings.limits, { packet_size: 2 ** 30, login_size: 131_072, statement_time: 0 });
  t.has(settings.users.app, { name: 'app', password: 's3cret', read_consistency: 'proxy', admin: false });
  t.has(settings.clusters.main, { max_lag: 10_000, read_wait: 50, hold: { timeout: 10_000, max: 1000 } });
  t.has(settings.clusters.main.primary, { name: 'db1:3306', weight: 1, pool: { max: 100, lifetime: 3_600_000 } });
  t.strictSame(JSON.parse(JSON.stringify(settings)), settings, 'and is plain data');
});

t.test('a server is a host, an IPv6 address, a socket or a map', async (t) => {
  const text = `${SMALLEST}    replicas:
      - DB2
      - [::1]:3307
      - /run/mysqld/mysqld.sock
      - ./local.sock
      - { address: [fd00::2]:3306, weight: 2 }
`;
  const { replicas } = parseSettings(text, '/etc/shunt/shunt.yaml').clusters.main;
  t.strictSame(
    replicas.map(({ name, address, weight }) => [name, address, weight]),
    [
      ['db2:3306', { host: 'db2', port: 3306 }, 1],
      ['[::1]:3307', { host: '::1', port: 3307 }, 1],
      ['/run/mysqld/mysqld.sock', { path: '/run/mysqld/mysqld.sock' }, 1],
      ['/etc/shunt/local.sock', { path: '/etc/shunt/local.sock' }, 1],
      ['[fd00::2]:3306', { host: 'fd00::2', port: 3306 }, 2],
    ],
  );
  t.strictSame(settingsWith({ listen: [7000, '/tmp/s'] }).listen, [
    { host: '127.0.0.1', port: 7000 },
    { path: '/tmp/s' },
  ]);
});

t.test('a server overrides its cluster, and a cluster the top level, key by key', async (t) => {
  const { clusters, users } = settingsWith({
    pool: { max: 50, lifetime: '2h' },
    max_lag: '3s',
    hold: { max: 7 },
    read_consistency: 'session',
    default_cluster: 'b',
    users: { a: { password: 'x', logins: { b: { password: 'y' } } }, b: { password: '', read_consistency: 'none' } },
    clusters: {
      a: {
        primary: 'a1',
        replicas: [
          { address: 'a2', pool: { min_idle: 2 }, tls: { server_name: 'two' } },
          { address: 'a3', tls: false, trust: false },
        ],
        pool: { max: 20 },
        tls: { verify: 'ca' },
        trust: true,
        monitor: { password: 'other', interval: '2s' },
        hold: { timeout: '1s' },
      },
      b: { primary: 'b1', max_lag: 0, tls: true },
    },
  });
  const [a2, a3] = clusters.a.replicas;
  t.has(a2, { pool: { max: 20, min_idle: 2, lifetime: 7_200_000 }, trust: true });
  t.strictSame([a2.tls, a3.tls, a3.trust], [{ verify: 'ca', server_name: 'two' }, undefined, false]);
  t.strictSame(clusters.a.monitor, { user: 'monitor', password: 'other', interval: 2000, timeout: 2000, rise: 3 });
  t.has(clusters.a, { max_lag: 3000, hold: { timeout: 1000, max: 7 } });
  t.has(clusters.b, { max_lag: 0, primary: { pool: { max: 50 }, tls: { verify: 'identity' } } });
  t.has(users.a, { read_consistency: 'session', logins: { b: { user: 'a', password: 'y' } } });
  t.has(users.b, { read_consistency: 'none', password: '' });
});

t.test('a password stays the text that was typed', async (t) => {
  for (const typed of [
    '0123',
    'no',
    'true',
    '1e3',
    '0x1F',
    '1.10',
    'null',
    '~',
    '2024-01-01',
    'pa$$word',
    'a#b',
    'é',
  ]) {
    t.equal(parseSettings(withPassword(typed)).users.app.password, typed);
  }
  t.equal(parseSettings(withPassword("' a '")).users.app.password, ' a ');
  t.equal(parseSettings(withPassword('a$${b}')).users.app.password, 'a${b}');
  t.strictSame(Object.keys(parseSettings(SMALLEST.replace('app:', '007:')).users), ['007']);
});

t.test('variables are filled in anywhere, and what they hold is never YAML', async (t) => {
  const hostile = 'a: b # "c"\nlisten: ${T_PORT} $&';
  setEnvironment(t, { T_PASSWORD: hostile, T_PORT: '3307', T_EMPTY: '', T_USER: 'ann' });
  const settings = parseSettings(`
monitor: { user: \${T_EMPTY:-fallback}, password: \${T_UNSET:-a,b} }
users:
  \${T_USER}: { password: \${T_PASSWORD} }
  # old: \${T_NEVER_SET}
clusters: { main: { primary: db:\${T_PORT}, replicas: [[::1]:\${T_PORT}] } }
pool: { max: "\${T_PORT}" }`);
  t.equal(settings.users.ann.password, hostile);
  t.has(settings.clusters.main, {
    monitor: { user: 'fallback', password: 'a,b' },
    primary: { name: 'db:3307', pool: { max: 3307 } },
    replicas: [{ name: '[::1]:3307' }],
  });
});

t.test('durations, sizes, numbers and flags take their usual spellings', async (t) => {
  const durations = {
    '250ms': 250,
    '1.1s': 1100,
    '1m30s': 90_000,
    '5 min': 300_000,
    '2H': 7_200_000,
    '0.1ms': 1,
    off: 0,
  };
  for (const [typed, ms] of Object.entries(durations))
    t.equal(settingsWith({ log: { slow_query: typed } }).log.slow_query, ms);
  for (const typed of ['16MB', '16 MiB', '16m', '16777216']) {
    t.equal(settingsWith({ limits: { packet_size: typed } }).limits.packet_size, 2 ** 24);
  }
  for (const typed of ['1000', '1_000', '01000', ' 1000 '])
    t.equal(settingsWith({ limits: { clients: typed } }).limits.clients, 1000);
  for (const typed of ['no', 'False', 'off', 0])
    t.equal(settingsWith({ fallback_to_primary: typed }).clusters.main.fallback_to_primary, false);
});

t.test('a file loads alike however an editor saved it', async (t) => {
  const text = withPassword('pässwörd');
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  const forms = {
    'a byte-order mark': `\uFEFF${text}`,
    CRLF: text.replaceAll('\n', '\r\n'),
    CR: text.replaceAll('\n', '\r'),
    'UTF-16': utf16(`\uFEFF${text}`),
    'UTF-16, big-endian': utf16(`\uFEFF${text}`).swap16(),
    'UTF-16 without a mark': utf16(text),
    'document markers': `---\n${text}---\n`,
    'sections whose contents are commented out': `${text}    replicas:\n      # - db2\npool:\nrules: null\n`,
  };
  for (const [name, content] of Object.entries(forms)) {
    t.strictSame(loadSettings(save(folder, 'saved.yaml', content)), parseSettings(text), name);
  }
});

t.test('anchors and merges share settings, and own keys win', async (t) => {
  const { clusters } = parseSettings(`x-small: &small { max_lag: 1s, pool: { max: 5 } }
${SMALLEST}    max_lag: 2s
    <<: *small
  other: { <<: [*small], primary: db2 }
default_cluster: main`);
  t.has(clusters.main, { max_lag: 2000, primary: { pool: { max: 5 } } });
  t.has(clusters.other, { max_lag: 1000, primary: { pool: { max: 5 } } });
});

t.test('shards resolve to positions, and 64-bit bounds stay exact', async (t) => {
  const { shards, rules } = parseSettings(`${SMALLEST}  far: { primary: db2 }
default_cluster: main
rules: [{ match: { user: app, kind: [SELECT] }, cluster: far }]
shards:
  a: { key: id, by: range, clusters: [main, far], ranges: [{ below: 9223372036854775807, shard: far }, { shard: 0 }] }
  b: { key: id, by: map, clusters: [far, { cluster: far, schema: b1 }], values: { 007: 1 }, unsharded: { t: 0 } }`);
  t.strictSame(shards.a.ranges, [{ below: '9223372036854775807', shard: 1 }, { shard: 0 }]);
  t.strictSame(shards.b, {
    name: 'b',
    key: 'id',
    by: 'map',
    shards: [
      { cluster: 'far', schema: 'b' },
      { cluster: 'far', schema: 'b1' },
    ],
    values: { '007': 1 },
    unsharded: { t: 0 },
    across_shards: false,
    copied: [],
    unique_ids: false,
  });
  t.strictSame(rules, [{ match: { user: ['app'], kind: ['select'] }, cluster: 'far' }]);
});

t.test('200 clusters load, each with its own servers', async (t) => {
  const entries = Array.from({ length: 200 }, (_, i) => [
    `c${i}`,
    { primary: `p${i}`, replicas: [`r${i}`], schemas: `s${i}` },
  ]);
  const { clusters } = settingsWith({ clusters: Object.fromEntries(entries), default_cluster: 'c0' });
  t.equal(Object.keys(clusters).length, 200);
  t.has(clusters.c199, { schemas: ['s199'], replicas: [{ name: 'r199:3306' }] });
});

t.test('workers come from the file, else from SHUNT_WORKERS', async (t) => {
  setEnvironment(t, { SHUNT_WORKERS: '3' });
  t.equal(settingsWith({}).workers, 3);
  t.equal(settingsWith({ workers: 'auto' }).workers, availableParallelism());
});

t.test('only the listeners and the number of workers need a restart', async (t) => {
  const old = settingsWith({ listen: [1, 2] });
  t.strictSame(needsRestart(old, settingsWith({ listen: [2, 1], pool: { max: 1 }, admin: { token: 'x' } })), []);
  t.strictSame(needsRestart(old, settingsWith({ admin: { listen: 3 }, workers: 2 })), [
    'listen',
    'admin.listen',
    'workers',
  ]);
});
