import { chromium } from 'playwright-core';
import t from 'tap';
import { allUp, reloaded, TABLE } from '../cli/serve-support.js';
import { connect, eventually, fileFor, requireProgram, startCluster, startProxy } from '../support/index.js';

const TOKEN = 'the-token-of-the-page';
const MARKUP = '<img src=x onerror=alert(1)>';

const executablePath = requireProgram('chromium', { 'apt-get': ['chromium'], dnf: ['chromium'], apk: ['chromium'] });
const [cluster, browser] = await Promise.all([
  startCluster(t, { replicas: 1, setup: TABLE }),
  chromium.launch({ executablePath }),
]);
t.teardown(() => browser.close());
const monitor = { user: 'monitor', password: 'monitor', interval: '200ms' };
const file = (rest) => fileFor(cluster, { monitor, admin: { token: TOKEN }, ...rest });
const proxy = await startProxy(t, file());
const client = await connect(t, proxy);
await allUp(proxy);

const page = await browser.newPage({ httpCredentials: { username: 'operator', password: TOKEN } });
const requests = [];
const faults = [];
page.on('request', (request) => requests.push(request.url()));
page.on('pageerror', (error) => faults.push(error.message));
page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
await page.goto(proxy.adminUrl);

/** The text of the first element that matches and has `hasText`, once there is one. */
const shown = (selector, hasText) => page.locator(selector, { hasText }).first().textContent();

t.test('the page draws the cluster and, without being loaded again, its traffic', async (t) => {
  t.equal(await shown('.pill'), 'Healthy');
  t.match(await shown('.server.primary'), cluster.primary.address);
  t.match(await shown('.server.replica'), /up.*lag/);
  await eventually(async () => {
    await client.query('SELECT * FROM t');
    return page.locator('#chart polygon.replica').count();
  });
  t.match(await shown('.tile', 'Reads off the primary'), /\d%/);
});

t.test('reads in a transaction lower the share off the primary, and are listed with theirs', async (t) => {
  const total = (role) => proxy.metric('shunt_reads_total', { role });
  const earlier = (await total('primary')) + (await total('replica'));
  await client.query('BEGIN');
  for (let i = 0; i < 3 * earlier; i++) await client.query('SELECT * FROM t');
  await client.query('COMMIT');
  t.equal(await shown('[data-key^=transaction] .reads', '75%'), '75% of all reads');
  await eventually(async () => parseInt(await shown('.tile:has-text("Reads off the primary") .figure')) <= 25);
});

t.test('it gives the load of transactions that never wrote, and names the cure', async (t) => {
  const reads = await proxy.metric('shunt_unwritten_transaction_reads_total');
  await client.query('BEGIN');
  for (let i = 0; i < reads; i++) await client.query('SELECT * FROM t');
  await client.query('INSERT INTO t (v) VALUES (1)');
  await client.query('COMMIT');
  t.match(
    await shown('#unwritten', '50% of its reads'),
    /never wrote take \d+% of the primary's time.*Set transaction_reads: replicas/,
  );
});

t.test('with a cache it shows the hits, misses, evictions and memory, and only then', async (t) => {
  t.equal(await page.locator('#cache, .key.cache').count(), 0);
  await reloaded(proxy, () => proxy.rewrite(file({ cache: { size: '2MB' }, transaction_reads: 'replicas' })));
  const hits = () => proxy.metric('shunt_cache_hits_total');
  const read = () => client.query('SELECT v AS hot FROM t');
  await eventually(async () => (await read()) && (await hits()) >= 3);
  await client.query('UPDATE t SET v = 2');
  await read();
  const figure = (label, hasText) => shown(`#cache .figures > :has(h3:text-is("${label}"))`, hasText);
  t.match(await figure('Evictions', /Evictions[1-9]/), /\d outdated · 0 for room/);
  t.match(await figure('Hits', `Hits${await hits()}`), '% of all reads');
  t.match(await figure('Misses', `Misses${await proxy.metric('shunt_cache_misses_total')}`), '% of lookups');
  t.match(await shown('#from-cache', 'AS hot'), 'cached');
  t.match(await shown('#unwritten'), 'Every user has transaction_reads: replicas');
  const whileReading = (selector, pattern) =>
    eventually(async () => (await read()) && pattern.test(await shown(selector)), {
      what: `${pattern} in ${selector}`,
    });
  await whileReading('#cache', /Memory\d+\sBof 2\sMB.* 1 result/);
  await whileReading('#tiles', /off the primary.*replicas\s.*%, cache\s.*%/);
  t.equal(await page.locator('#chart .key.cache').count(), 1);
});

t.test('it says why a statement ran on the primary, what to do, and what pins a client, as text', async (t) => {
  await client.query(`SELECT v AS \`${MARKUP}\` FROM t FOR UPDATE`);
  await client.query('CREATE TEMPORARY TABLE scratch (a INT)');
  t.match(await shown('[data-key^=locking_read] .why'), /lock/i);
  t.match(await shown('[data-key^=locking_read] .next'), 'Drop FOR UPDATE');
  t.match(await shown('[data-key^=write] .next'), 'Nothing to do');
  t.equal(await page.locator('#on-replicas .next').count(), 0);
  t.match(await shown('[data-key^=locking_read] td code'), MARKUP);
  t.equal(await page.locator('main img').count(), 0);
  t.match(await shown('#pinned tbody tr'), new RegExp(`${client.threadId}app127.0.0.1temporary`));
});

t.test('it names a table whose writes hold back all reads, with the cause and the cure', async (t) => {
  t.equal(await page.locator('#wide-writes').count(), 0);
  const writer = await connect(t, proxy);
  await writer.query('CREATE PROCEDURE nothing() DO 1');
  await writer.query('CREATE TRIGGER calls AFTER DELETE ON t FOR EACH ROW CALL nothing()');
  await eventually(async () => {
    await writer.query('DELETE FROM t');
    const [text] = await page.locator('#wide-writes tbody tr').allTextContents();
    return text && t.match(text, /app\.t.*trigger calls .* runs a routine.*into the trigger/);
  });
});

t.test('what the reader has unfolded stays so', async (t) => {
  await page.click('#on-replicas summary');
  await page.waitForResponse(/status\.json/);
  await page.waitForResponse(/status\.json/);
  t.ok(await page.isVisible('#on-replicas table'));
});

t.test('a search leaves only the statements that match, unfolded', async (t) => {
  await page.fill('#find', 'TABLE Scratch');
  await eventually(async () => (await page.locator('#load td code').count()) === 1);
  t.match(await shown('#load td code:visible'), /scratch/);
  await page.fill('#find', '');
});

t.test('a dead replica and a wrong file show, with their causes, also on a phone', async (t) => {
  await cluster.replicas[0].kill();
  await reloaded(proxy, () => proxy.rewrite({ [MARKUP]: 1 }), 'rejected');
  t.match(await shown('#problems li', 'The file is wrong'), '<img src');
  t.match(await shown('.server.bad'), 'down');
  t.equal(await shown('.pill'), 'Degraded');
  t.match(await shown('#events li', 'down'), cluster.replicas[0].address);
  await page.setViewportSize({ width: 360, height: 740 });
  t.equal(await page.evaluate('document.documentElement.scrollWidth'), 360);
});

t.test('it loads nothing from elsewhere, and says when the proxy is gone', async (t) => {
  t.strictSame(
    requests.filter((url) => !url.startsWith(`${proxy.adminUrl}/`)),
    [],
  );
  t.strictSame(faults, []);
  await proxy.kill();
  t.match(await shown('#offline:visible'), /does not answer.*What you see is from/);
});
