// What the commands make of `server_accounts`.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parseSettings } from '../../dist/config/load.js';
import { diagnose } from '../../dist/proxy/cli/doctor/diagnose.js';
import { setupSql } from '../../dist/proxy/commit/setup.js';
import { scratchFolder, shunt, startCluster } from '../support/index.js';

const cluster = await startCluster(t, {
  replicas: 0,
  setup: `CREATE USER team_a, team_b, team_b@'10.%', team_far@'10.%', app@'10.%', teamster;
    CREATE USER team_socket IDENTIFIED VIA unix_socket; CREATE USER team_tls REQUIRE SSL; CREATE USER team_x509 REQUIRE X509`,
});
const settingsOf = (rest) =>
  parseSettings(
    JSON.stringify({
      monitor: { user: 'monitor', password: 'monitor' },
      clusters: { main: cluster.topology },
      ...rest,
    }),
  );
const found = async (rest) => (await diagnose(settingsOf(rest))).findings.filter(({ check }) => check === 'accounts');
const users = { app: { password: 'app' } };
const accounts = { server_accounts: { names: 'team_*' } };

t.test('the doctor names the grant for the accounts, where it matters', async (t) => {
  t.strictSame(await found({ users }), []);
  t.match(await found({ users, listen: '0.0.0.0:6033' }), [{ severity: 'note', message: /^app may have accounts/ }]);
  const [finding] = await found(accounts);
  t.match(finding, { severity: 'error', cure: "GRANT SELECT ON mysql.user TO 'monitor'@'%';" });
  await cluster.primary.query(finding.cure);
});

t.test('it lists the accounts that would be refused, and says if none matches', async (t) => {
  t.matchOnly(
    (await found(accounts)).map(({ severity, message }) => `${severity}: ${message}`),
    [
      /^warning: clients of team_b@10\.%, team_far@10\.% are refused: the proxy's address, 127\.0\.0\.1,/,
      /^warning: clients of team_socket@% are refused: their method/,
      /^warning: clients of team_x509@% are refused/,
      /^error: clients of team_tls@% are refused: they require TLS/,
    ],
  );
  t.strictSame(await found({ server_accounts: { names: 'team_a' } }), []);
  t.match(await found({ server_accounts: { names: 'taem_*' } }), [{ message: /no account matches/ }]);
});

t.test('it warns of a user whose name has another account for other hosts, until networks confines it', async (t) => {
  t.match(await found({ users }), [
    { severity: 'warning', message: /rights of app@%, even one whose address selects app@10\.%/ },
  ]);
  t.strictSame(await found({ users: { app: { password: 'app', networks: '192.0.2.0/24' } } }), []);
});

t.test('setup lets the matching accounts record commits, but not a read-only user among them', async (t) => {
  await cluster.primary.query(
    setupSql(settingsOf({ ...accounts, users: { team_a: { password: '', read_only: true } } })),
  );
  const granted = await cluster.primary.query(
    "SELECT DISTINCT User FROM mysql.tables_priv WHERE Db = 'shunt' ORDER BY 1",
  );
  t.strictSame(
    granted.map(({ User }) => User),
    ['monitor', 'team_b', 'team_far', 'team_socket', 'team_tls', 'team_x509'],
  );
});

t.test("init lists the URL's account only if nothing else lets it in, and explain knows the others", async (t) => {
  const cwd = scratchFolder('init');
  const env = { MONITOR_PASSWORD: 'm', APP_PASSWORD: 'a' };
  const written = async (user) => {
    const flags = ['--monitor', 'monitor', '--offline', '--server-accounts', '*_ro, team_*', '--config', user];
    await shunt(['init', `mysql://${user}@db`, ...flags], { cwd });
    Object.assign(process.env, env);
    const settings = parseSettings(fs.readFileSync(path.join(cwd, user), 'utf8'));
    return [Object.keys(settings.users), settings.server_accounts.names];
  };
  t.strictSame(await written('app'), [['app'], ['*_ro', 'team_*']]);
  t.strictSame(await written('team_a'), [[], ['*_ro', 'team_*']]);
  const explain = (...flags) => shunt(['explain', '--config', 'team_a', ...flags, 'SELECT 1 FROM t'], { cwd, env });
  t.match(await explain('--user', 'team_z'), { status: 0, stdout: /user: +team_z/ });
  t.match(await explain('--user', 'other'), { status: 2 });
});

t.test('a file needs users or server_accounts, and a rule may name an account that matches', async (t) => {
  t.throws(() => settingsOf({}), /users: missing; list who may log in, or set server_accounts/);
  t.throws(
    () => settingsOf({ server_accounts: { names: 'a', password: 'x' } }),
    /server_accounts\.password: unknown key/,
  );
  t.throws(() => settingsOf({ server_accounts: { names: 'a', cluster: 'mian' } }), /did you mean "main"/);
  const ruled = (user) => settingsOf({ ...accounts, rules: [{ match: { user }, route: 'primary' }] });
  t.doesNotThrow(() => ruled('team_a'));
  t.throws(() => ruled('other'), /there is no user "other"/);
});
