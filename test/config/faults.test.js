import t from 'tap';
import { loadSettings } from '../../dist/config/load.js';
import { scratchFolder } from '../support/index.js';
import { errorOf, faultsOf, fileWith, save, SMALLEST, withPassword } from './files.js';

const folder = scratchFolder('faults');
const faultsOfBytes = (content) => errorOf(() => loadSettings(save(folder, 'f.yaml', content))).faults;

/** Each text has exactly one fault, which matches its pattern. */
function eachHasFault(t, cases) {
  for (const [text, pattern] of cases) t.matchOnly(faultsOf(text), [pattern], String(pattern));
}

t.test('faults of every kind come at once, each with its file, line, key and cause', async (t) => {
  const text = `lisen: 127.0.0.1:6033
monitor: { user: m, pasword: x, interval: 5 }
users:
  app:
    password: \${T_UNSET}
    cluster: mian
clusters:
  main:
    master: db1
    replicas:
      - db2:99999
      - { address: db3, wieght: 2 }
read_consistency: sesion
`;
  t.strictSame(faultsOf(text, 'etc/a.yaml'), [
    'etc/a.yaml:1: lisen: unknown key; did you mean "listen"?',
    'etc/a.yaml:2: monitor.pasword: unknown key; did you mean "password"?',
    'etc/a.yaml:2: monitor.interval: "5" has no unit; write 5s or 5ms',
    'etc/a.yaml:5: users.app.password: the environment variable T_UNSET is not set; export it, or write ${T_UNSET:-default}',
    'etc/a.yaml:6: users.app.cluster: there is no cluster "mian"; did you mean "main"?',
    'etc/a.yaml:9: clusters.main.master: unknown key; did you mean "primary"?',
    'etc/a.yaml:11: clusters.main.replicas[0]: port 99999 is not between 1 and 65535',
    'etc/a.yaml:12: clusters.main.replicas[1].wieght: unknown key; did you mean "weight"?',
    'etc/a.yaml:13: read_consistency: "sesion" is not one of none, session, proxy, cluster; did you mean "session"?',
  ]);
});

t.test('a wrong key or value is never taken for a default', async (t) => {
  eachHasFault(t, [
    [`${SMALLEST}replicas: [db2]`, /:8: replicas: unknown key; it belongs in clusters\.\*, so check its indentation/],
    [`${SMALLEST}readConsistency: none`, /did you mean "read_consistency"/],
    [`${SMALLEST}pool: { zzz: 1 }`, /pool\.zzz: unknown key; choose from max, min_idle/],
    [`${SMALLEST}    primary: db2`, /:8: clusters\.main\.primary: duplicate key; it is already set on line 7/],
    [`${SMALLEST}    tls:`, /:8: clusters\.main\.tls: has no value/],
    [`${SMALLEST}pool:\n  max: ~`, /:9: pool\.max: has no value/],
    [`${SMALLEST}pool: 5`, /pool: expected a map of keys, found a single value/],
    [`${SMALLEST}pool: { max: [5] }`, /pool\.max: expected a single value, found a list/],
    [`${SMALLEST}pool: { max: 1.000 }`, /"1.000" is not a whole number/],
    [`${SMALLEST}pool: { max: 0 }`, /pool\.max: must be at least 1/],
    [`${SMALLEST}max_lag: 1,5s`, /"1,5s" is not a duration/],
    [`${SMALLEST}max_lag: 30d`, /must be at most 24d/],
    [`${SMALLEST}limits: { packet_size: 2GB }`, /must be at most 1GB/],
    [`${SMALLEST}fallback_to_primary: maybe`, /neither true nor false/],
    [`${SMALLEST}listen: :6033`, /name the host/],
    [`${SMALLEST}listen: localhost`, /has no port/],
    [`${SMALLEST}listen: /${'a'.repeat(120)}`, /at most 107 bytes/],
    [`${SMALLEST}    replicas: 'fd00::1'`, /needs brackets/],
    [`${SMALLEST}    replicas: db2, db3`, /is not an address/],
    [`${SMALLEST}    replicas: 10.0.0.256`, /is not an address/],
    [`${SMALLEST}proxy_protocol: { networks: 10.0.0.0/33 }`, /is not a network/],
    [SMALLEST.replace(/^monitor.*\n/, ''), /monitor: missing/],
    [SMALLEST.replace('app:', '__proto__: {}\n  app:'), /cannot be used as a name/],
    [fileWith({ users: {} }), /users: must not be empty/],
    [fileWith({ clusters: { main: {} } }), /clusters\.main\.primary: missing/],
    ['- a', /:1: expected a map of keys, found a list/],
  ]);
});

t.test('a password that YAML would swallow is refused, not left empty or cut short', async (t) => {
  eachHasFault(t, [
    [withPassword('#hunter2'), /password: has no value.*quote one that starts with #/],
    [withPassword('&hunter2'), /password: has no value/],
    [withPassword('*hunter2'), /starts an alias/],
    [withPassword('!hunter2'), /starts a YAML tag/],
    [withPassword('hunter2\n      admin true'), /the next line is taken as part/],
    [withPassword('“hunter2”'), /typographic quotes/],
    [withPassword('${hunter 2}'), /a variable is written/],
    [SMALLEST.replace('watchful', 'hun,ter2'), /:1: monitor: .*quote text that holds a comma/],
  ]);
});

t.test('no fault repeats a password, wherever a slip has put it', async (t) => {
  const spellings = [
    '@hunter2',
    '"hunter2',
    '"\\hunter2"',
    '[hunter2',
    '[hunter2]',
    'hunter2: x',
    '|hunter2',
    '*hunter2',
    '!hunter2',
    "'a'hunter2",
    'ENC(hunter2)',
    '${hunter2',
  ];
  const slips = [
    'password:hunter2',
    'password=hunter2',
    'password hunter2',
    '{ password:hunter2 }',
    '{ password: a,hunter2 }',
    'password:hunter2: x',
    'pasword: hunter2',
    'hunter2',
  ];
  const texts = [
    ...spellings.map(withPassword),
    ...slips.map((slip) => SMALLEST.replace('password: s3cret', slip)),
    ...['mysql://app:hunter2@db1/shop', 'app:hunter2@db1', 'app:hunter2'].map((address) =>
      SMALLEST.replace('db1:3306', address),
    ),
  ];
  for (const text of texts) t.notMatch(faultsOf(text).join(), /hunter/);
});

t.test('names that do not exist and settings that contradict each other are refused', async (t) => {
  const two = { a: { primary: 'a', schemas: ['x'] }, b: { primary: 'b', replicas: [{ address: 'c', group: 'slow' }] } };
  const withTwo = (rest) => fileWith({ clusters: two, default_cluster: 'a', ...rest });
  const withRule = (rule) => withTwo({ rules: [{ match: { user: 'app' }, ...rule }] });
  const withShard = (shard) => withTwo({ shards: { s: { key: 'k', by: 'modulo', clusters: ['a', 'b'], ...shard } } });
  eachHasFault(t, [
    [fileWith({ clusters: two }), /default_cluster: missing, and needed with several clusters; choose from a, b/],
    [withTwo({ default_cluster: 'constructor' }), /there is no cluster "constructor"/],
    [
      withTwo({ users: { u: { password: '', logins: { zed: { password: '' } } } } }),
      /logins\.zed: there is no cluster/,
    ],
    [withTwo({ clusters: { ...two, c: { primary: 'd', schemas: 'x' } } }), /a schema lives on one cluster/],
    [withTwo({ clusters: { ...two, 'c */': { primary: 'd' } } }), /the name of a cluster/],
    [`${SMALLEST}    replicas: [DB1]`, /"db1:3306" is also at clusters\.main\.primary, line 7/],
    [`${SMALLEST}listen: db1:3306`, /the proxy itself listens on this address/],
    [`${SMALLEST}listen: 7000\nadmin: { listen: 127.0.0.1:7000 }`, /an address of its own/],
    [
      `${SMALLEST}    pool: { max: 2 }\npool: { min_idle: 3 }`,
      /pool\.min_idle: must not be above clusters\.main\.pool\.max/,
    ],
    [withRule({}), /the rule does nothing/],
    [withRule({ deny: 'no', cluster: 'a' }), /a rule that denies cannot/],
    [withRule({ route: 'primary', group: 'slow' }), /not both/],
    [withRule({ cluster: 'a', group: 'slow' }), /there is no cluster "a" replica group "slow"/],
    [withRule({ match: { user: 'ap' }, deny: 'no' }), /there is no user "ap"; did you mean "app"/],
    [withRule({ match: { table: null }, deny: 'no' }), /match\.table: has no value/],
    [withShard({ clusters: ['a', 'zed'] }), /clusters\[1\]: there is no cluster "zed"/],
    [withShard({ clusters: ['a', 'a'] }), /need a "schema" each/],
    [withShard({ copied: ['c'] }), /copied: .*set "across_shards: true"/],
    [withShard({ across_shards: false, copied: ['c'] }), /set "across_shards: true"/],
    [withShard({ across_shards: true, copied: ['c', 'c'] }), /list each table once/],
    [withShard({ across_shards: true, copied: ['c'], unsharded: { c: 0 } }), /also under "unsharded"/],
    [withShard({ by: 'range' }), /ranges: missing/],
    [withShard({ values: { x: 0 } }), /only "by: map" uses it/],
    [withShard({ by: 'map', values: { x: 2 } }), /"2" is not a shard/],
    [
      withShard({
        by: 'range',
        ranges: [
          { below: 5, shard: 0 },
          { below: 5, shard: 1 },
        ],
      }),
      /ranges must rise/,
    ],
    [withShard({ by: 'range', ranges: [{ shard: 0 }, { shard: 1 }] }), /only the last range/],
    [withTwo({ shards: { x: { key: 'k', by: 'hash', clusters: ['b'] } } }), /also under "shards"/],
  ]);
});

t.test('a file that is not clean YAML is refused with the cause and its line', async (t) => {
  const cases = [
    [SMALLEST.replace('    password', '\tpassword'), 4, /a tab/],
    [SMALLEST.replace('  app', '\u00A0 app'), 3, /non-breaking .*U\+00A0/],
    [Buffer.from(withPassword('é'), 'latin1'), 4, /legacy encoding/],
    [Buffer.from('\uFEFFa: b', 'utf16le').subarray(0, -1), undefined, /cut short/],
    [Buffer.from('fffe000061000000', 'hex'), undefined, /UTF-32/],
    [withPassword('"open'), 4, /closing quote/],
    [SMALLEST.replace('primary: ', 'primary：'), 7, /full-width/],
    [withPassword('a\0b'), 4, /control character/],
    [`${SMALLEST}---\npool: {}`, 9, /second YAML document/],
    [`\`\`\`yaml\n${SMALLEST}`, 1, /code fence/],
    [`<<<<<<< HEAD\n${SMALLEST}`, 1, /merge conflict/],
    ['# nothing\n', undefined, /empty/],
  ];
  for (const [content, line, cause] of cases) t.match(faultsOfBytes(content)[0], { line, cause }, String(cause));
  t.match(
    errorOf(() => loadSettings(`${folder}/absent.yaml`)).message,
    /absent\.yaml: cannot read the file: no such file/,
  );
  t.match(errorOf(() => loadSettings(folder)).message, /it is a directory/);
});

t.test('size, aliases and nesting have limits that the fault names', async (t) => {
  t.match(faultsOfBytes(`${SMALLEST}#${'x'.repeat(4 * 2 ** 20)}`), [{ cause: /limit of 4MB/ }]);
  const levels = Array.from({ length: 12 }, (_, i) => `x-${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`);
  eachHasFault(t, [
    [`x-0: &a0 x\n${levels.join('\n')}\nrules: *a12`, /limit of 500000 values/],
    [`x-0: &a ${'x'.repeat(2 ** 20)}\nrules: [${Array(100).fill('*a')}]`, /16MB of text/],
    [`rules: ${'['.repeat(40)}${']'.repeat(40)}`, /more than 32 deep/],
    ['rules: &loop [*loop]', /refer to itself/],
    [`rules: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, /nested/],
  ]);
  const many = faultsOf(SMALLEST + Array.from({ length: 150 }, (_, i) => `k${i}: 1\n`).join(''));
  t.equal(many.at(-1), 'shunt.yaml: and 50 more faults');
  t.match(faultsOf(`${SMALLEST}rules: [${Array(1000).fill('x')}]`)[0], /too many faults/);
});
