import { once } from 'node:events';
import fs from 'node:fs';
import mysql from 'mysql2/promise';
import t from 'tap';
import { parseMetrics, sumMetric } from '../../dist/proxy/sandbox/metrics.js';
import { startDemo } from '../support/demo.js';
import { eventually, value } from '../support/index.js';
import { processesNaming } from '../support/processes.js';

const demo = await startDemo(t);

t.test('the tour shows reads on both replicas and the rest on the primary', async (t) => {
  const output = demo.output();
  t.match(output, /SELECT name FROM products .*→ replica 1 +read/);
  t.match(output, /SELECT name FROM products .*→ replica 2 +read/);
  t.match(output, /UPDATE products .*→ primary/);
  t.match(output, /SELECT price FROM products WHERE id = 1 +35 /);
  t.match(output, /^ +SELECT COUNT\(\*\) FROM orders +1 +→ primary +transaction/m);
  t.match(output, /FOR UPDATE .*→ primary/);
});

t.test('its traffic reaches both roles', async (t) => {
  const scrape = async () => parseMetrics(await (await fetch(`${demo.adminUrl}/metrics`)).text());
  const before = await scrape();
  for (const role of ['replica', 'primary']) {
    const count = (samples) => sumMetric(samples, 'shunt_queries_total', { role });
    await t.resolves(eventually(async () => count(await scrape()) > count(before)));
  }
});

t.test('the printed connection string works, and a change to the printed file applies', async (t) => {
  const connection = await mysql.createConnection(demo.url);
  t.teardown(() => connection.destroy());
  t.equal(await value(connection, 'SELECT name FROM products WHERE id = 2'), 'teapot');
  fs.writeFileSync(demo.file, fs.readFileSync(demo.file, 'utf8').replaceAll('weight: 1', 'drain: true'));
  await t.resolves(eventually(async () => (await value(connection, 'SELECT @@server_id')) === 1));
});

t.test('Ctrl-C leaves no process and no file', async (t) => {
  t.ok(processesNaming(demo.temp).length >= 4);
  demo.child.kill('SIGINT');
  t.strictSame(await once(demo.child, 'exit'), [0, null]);
  await eventually(() => processesNaming(demo.temp).length === 0);
  t.strictSame(fs.readdirSync(demo.temp), []);
});
