// A real Prometheus scrapes the demo, and runs the dashboard's queries and the alert rules.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { METRICS } from '../../dist/proxy/admin/metrics.js';
import { startDemo } from '../support/demo.js';
import { adopt, eventually, freePort, requireProgram, ROOT, run, scratchFolder } from '../support/index.js';

const PACKAGES = { 'apt-get': ['prometheus'], apk: ['prometheus'], brew: ['prometheus'] };
const [server, promtool] = ['prometheus', 'promtool'].map((name) => requireProgram(name, PACKAGES));
const [rules, dashboard] = ['alerts.yaml', 'dashboard.json'].map((name) => path.join(ROOT, 'config/monitoring', name));

const demo = await startDemo(t);
const folder = scratchFolder('prometheus');
const address = `127.0.0.1:${await freePort()}`;
const settings = {
  global: { scrape_interval: '500ms', evaluation_interval: '500ms' },
  rule_files: [rules],
  scrape_configs: [{ job_name: 'shunt', static_configs: [{ targets: [new URL(demo.adminUrl).host] }] }],
};
fs.writeFileSync(path.join(folder, 'prometheus.yml'), JSON.stringify(settings));
const prometheus = adopt(
  spawn(server, [`--web.listen-address=${address}`, '--storage.tsdb.path=data', '--config.file=prometheus.yml'], {
    cwd: folder,
    stdio: 'ignore',
  }),
);
t.teardown(() => prometheus.kill('SIGKILL'));

async function api(route, parameters) {
  const { data, error } = await (
    await fetch(`http://${address}/api/v1/${route}?${new URLSearchParams(parameters)}`)
  ).json();
  if (error) throw new Error(error);
  return data;
}

t.test('promtool accepts the metrics', async (t) => {
  const input = await (await fetch(new URL('/metrics', demo.adminUrl))).text();
  t.match(await run(promtool, ['check', 'metrics'], { input, mayFail: true }), { status: 0, stderr: /^$/ });
});

t.test('every alert fires on its fault', async (t) => {
  const cases = path.join(ROOT, 'test/admin/alert-cases.yaml');
  const { status, stdout, stderr } = await run(promtool, ['test', 'rules', cases], { mayFail: true });
  t.equal(status, 0, stdout + stderr);
  const text = fs.readFileSync(rules, 'utf8');
  const untried = text.match(/(?<=alert: )\w+/g).filter((alert) => !fs.readFileSync(cases, 'utf8').includes(alert));
  t.strictSame(untried, []);
});

t.test('the rules and the dashboard name only metrics that exist', async (t) => {
  const names = [rules, dashboard].flatMap((file) => fs.readFileSync(file, 'utf8').match(/\b(shunt|process)_\w+/g));
  t.strictSame(
    names.filter((name) => !(name.replace(/_(bucket|count)$/, '') in METRICS)),
    [],
  );
});

t.test('every query of the dashboard returns numbers', async (t) => {
  const busy = 'sum(rate(shunt_queries_total{role="primary"}[1m])) > 0';
  await eventually(async () => (await api('query', { query: busy })).result.length);
  for (const { title, targets } of JSON.parse(fs.readFileSync(dashboard, 'utf8')).panels) {
    for (const { expr } of targets) {
      const query = expr.replaceAll('$__rate_interval', '1m').replace(/\$(instance|cluster)/g, '.+');
      const { result } = await api('query', { query });
      t.ok(result.length > 0 && result.every(({ value }) => Number.isFinite(Number(value[1]))), title, {
        query,
        result,
      });
    }
  }
});

t.test('no rule fails or fires on a healthy proxy', async (t) => {
  const [{ rules: evaluated }] = (await api('rules')).groups;
  t.strictSame(
    evaluated.filter(({ health, state }) => health !== 'ok' || state === 'firing'),
    [],
  );
});
