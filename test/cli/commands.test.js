// The commands that need no server.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { parseSettings } from '../../dist/config/load.js';
import { save, SMALLEST, withPassword } from '../config/files.js';
import { ROOT, scratchFolder, shunt } from '../support/index.js';

t.jobs = 2;
const inFolderWith = (text) => ({ cwd: path.dirname(save(scratchFolder('cli'), 'shunt.yaml', text)) });

t.test('--version and --help succeed, and help has examples and the exit statuses', async (t) => {
  const { version } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
  t.has(await shunt(['--version']), { status: 0, stdout: `${version}\n` });
  t.match(await shunt(['--help']), { status: 0, stdout: /doctor[^]*Examples:[^]*Exit status:/ });
  t.match(await shunt(['init', '--help']), { status: 0, stdout: /Examples:\n {2}shunt init mysql:/ });
});

t.test('a wrong command line exits with 2 and names the nearest command', async (t) => {
  t.match(await shunt(['chek']), { status: 2, stderr: /Did you mean check/ });
  t.match(await shunt([]), { status: 2, stderr: /Usage: shunt/ });
});

t.test('check prints the settings with defaults and without secrets, as a file that loads alike', async (t) => {
  const text = `${withPassword('${T_PASSWORD}')}    replicas: [db2]\nadmin: { token: hunter2 }\nmax_lag: 90 seconds`;
  const { status, stdout } = await shunt(['check'], { ...inFolderWith(text), env: { T_PASSWORD: 'hunter2' } });
  t.equal(status, 0);
  t.notMatch(stdout, /hunter2|watchful/);
  t.has(parse(stdout), { max_lag: '90s', pool: { max: 100 }, users: { app: { password: '********' } } });
  t.strictSame(parseSettings(stdout), parseSettings(text.replace(/hunter2|watchful|\$\{\w+\}/g, "'********'")));
});

t.test('a wrong file gets its faults alone on standard error, and exit status 2', async (t) => {
  const stderr = 'shunt.yaml:8: pol: unknown key; did you mean "pool"?\n';
  for (const command of ['check', 'serve', 'setup']) {
    t.strictSame(
      await shunt([command], inFolderWith(`${SMALLEST}pol: {}`)),
      { status: 2, stdout: '', stderr },
      command,
    );
  }
});

t.test('what encrypt prints is a password in the file', async (t) => {
  const cwd = scratchFolder('encrypt');
  save(cwd, 'shunt.key', (await shunt(['encrypt', '--new-key'])).stdout);
  const { stdout } = await shunt(['encrypt', '--key-file', 'shunt.key'], { cwd, input: 'pä ss\r\n' });
  const text = `${withPassword(stdout.trim())}encryption_key_file: shunt.key`;
  t.equal(parseSettings(text, path.join(cwd, 'shunt.yaml')).users.app.password, 'pä ss');
  t.match(await shunt(['encrypt'], { input: 'x' }), { status: 2, stderr: /no key.*--key-file/ });
  t.match(await shunt(['encrypt', '--key-file', 'shunt.key'], { cwd }), { status: 2, stderr: /nothing to encrypt/ });
});

t.test('explain gives the cluster, role and reason by the rules of the file', async (t) => {
  const env = { MONITOR_PASSWORD: '', APP_PASSWORD: '', BILLING_PASSWORD: '', ANALYST_PASSWORD: '' };
  const explain = (example, args, input) =>
    shunt(['explain', '-c', path.join(ROOT, `config/examples/${example}.yaml`), ...args], { env, input });
  const answer = async (example, ...args) => JSON.parse((await explain(example, ['--json', ...args])).stdout);

  t.match(await explain('one-cluster', [], 'SELECT * FROM t WHERE a = 1 FOR UPDATE;\n'), {
    status: 0,
    stdout: /cluster: main\nrole: +primary\nreason: +locking_read\nwhy: +It locks.*\nnext: +Drop FOR UPDATE/,
  });
  t.has(await answer('tenants', 'SELECT * FROM tenant_us_7.t'), { cluster: 'tenants_us', role: 'replica' });
  t.has(await answer('tenants', '-u', 'analyst', '-s', 'shop', 'SELECT a FROM t'), {
    group: 'reporting',
    reason: 'rule',
  });
  t.has(await answer('shards', '-s', 'funds', '-p', '7', 'SELECT a FROM t WHERE uid = ?'), {
    cluster: 'f1',
    schema: 'funds_3',
  });
  t.has(await answer('shards', '-s', 'orders', 'DROP TABLE t'), { cluster: 'f0 (orders), f1 (orders)' });
  t.match(await explain('tenants', ['DROP TABLE t']), { status: 1, stdout: /refused: .*\nwhy: .*migration job/ });
  t.match(await explain('tenants', ['-u', 'ap', 'SELECT 1']), { status: 2, stderr: /did you mean "app"/ });
});
