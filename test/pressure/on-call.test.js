// The status page as an engineer on call uses it, in a real browser, with two workers.
import { chromium } from 'playwright-core';
import t from 'tap';
import { allUp, show } from '../cli/serve-support.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  outcome,
  requireProgram,
  startCluster,
  startProxy,
} from '../support/index.js';
import { faintTexts } from './contrast.js';

const LOCKING = 'SELECT stock FROM products WHERE id = 3 FOR UPDATE';
const LOCKING_SHAPE = LOCKING.replace('3', '?');
const WIDE = `SELECT ${Array.from({ length: 1200 }, (_, i) => `stock AS alias_${i}`).join(', ')} FROM products WHERE id = 'hunter2'`;

const executablePath = requireProgram('chromium', { 'apt-get': ['chromium'], dnf: ['chromium'], apk: ['chromium'] });
const [cluster, browser] = await Promise.all([
  startCluster(t, {
    replicas: 1,
    setup: 'CREATE TABLE products (id INT PRIMARY KEY, stock INT); INSERT INTO products VALUES (3, 10)',
  }),
  chromium.launch({ executablePath }),
]);
t.teardown(() => browser.close());
const proxy = await startProxy(
  t,
  fileFor(cluster, {
    workers: 2,
    users: { app: { password: 'app' }, super: { password: 'super', admin: true }, ghost: { password: 'ghost' } },
    pool: { max: 4, wait_timeout: '60s' },
    monitor: { user: 'monitor', password: 'monitor', interval: '200ms' },
    cache: { size: '2MB' },
  }),
);
await allUp(proxy);
const [client, admin] = [await connect(t, proxy), await connect(t, proxy, { user: 'super' })];

const page = await browser.newPage();
const faults = [];
page.on('pageerror', (error) => faults.push(error.message));
await page.goto(proxy.adminUrl);

/** The text of the first element that matches and has `hasText`, once there is one. */
const shown = (selector, hasText) => page.locator(selector, { hasText }).first().textContent();
const status = async () => JSON.parse((await proxy.get('/status.json')).text);
const statements = () => page.locator('#load td code:visible').allTextContents();

async function searchFor(text, folded) {
  await page.fill('#find', text);
  await (text ? shown('#found', folded) : page.waitForSelector('#found', { state: 'detached' }));
}

async function isReadable(t) {
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    const { seen, faint } = await page.evaluate(faintTexts);
    t.ok(seen > 50);
    t.strictSame(faint, [], `${colorScheme} meets WCAG AA`);
  }
}

t.test('duplicate keys and a stray wrong password leave it healthy', async (t) => {
  await client.query(LOCKING);
  await client.query(WIDE);
  t.equal(await outcome(connect(t, proxy, { password: 'typo' })), 1045);
  for (let i = 0; i < 20; i++) await outcome(client.query('INSERT INTO products VALUES (3, 1)'));
  await shown('[data-key^=write] .runs', '20 runs');
  t.strictSame([await shown('.pill'), await page.title()], ['Healthy', 'Healthy · Shunt']);
  await isReadable(t);
});

t.test('a pasted statement is found, changes no share, and is kept in the address without literals', async (t) => {
  const shares = () => shown('[data-key^=locking_read] summary');
  const before = await shares();
  await searchFor(`-- from the log\n${LOCKING};`, LOCKING_SHAPE);
  t.strictSame(await statements(), [LOCKING_SHAPE]);
  t.equal(await shares(), before);
  t.equal(new URL(page.url()).searchParams.get('find'), LOCKING_SHAPE);
  await page.reload();
  await shown('#found');
  t.strictSame([await page.inputValue('#find'), await statements()], [LOCKING_SHAPE, [LOCKING_SHAPE]]);
});

t.test('a reason is found by its name, and a paste of over 20 KB like any other', async (t) => {
  await searchFor('locking_read', 'locking_read');
  t.strictSame(await statements(), [LOCKING_SHAPE]);
  t.ok(WIDE.length > 20_000);
  await searchFor(WIDE, 'alias_1');
  await page.waitForResponse(/status\.json\?find=SELECT/);
  t.match(await statements(), { length: 1, 0: /^SELECT stock AS alias_0/ });
  t.ok(await page.isHidden('#offline'));
  t.notMatch(page.url(), 'hunter2');
  await searchFor('');
  t.equal(page.url(), `${proxy.adminUrl}/`);
});

t.test('a reason that becomes the costliest unfolds, and keeps the focus as it moves up', async (t) => {
  const sleepers = {
    hint: '/* shunt:primary */ SELECT SLEEP(?)',
    show: 'SHOW TABLES WHERE SLEEP(?)',
    lock_function: "SELECT IS_FREE_LOCK('a'), SLEEP(?)",
    locking_read: 'SELECT SLEEP(?) FROM products FOR UPDATE',
    write: 'DELETE FROM products WHERE SLEEP(?)',
  };
  for (const sql of Object.values(sleepers)) await client.query(sql, [0]);
  await page.reload();
  const cheapest = await shown('#on-primary > :last-child .tag');
  const reason = `#on-primary > [data-key^=${cheapest}]`;
  await page.focus(`${reason} summary`);
  t.equal(await page.getAttribute(reason, 'open'), null);
  const { load } = await status();
  await client.query(sleepers[cheapest], [load.primary[0].ms / 1000]);
  await page.waitForSelector(`${reason}[open]:first-child`);
  t.equal(await page.locator(`${reason} summary:focus`).count(), 1);
});

t.test('a stall names the client that holds the lock, also on a phone, and ends with it', async (t) => {
  const culprit = await connectToWorker(t, proxy, 0, 2, { connectAttributes: { program_name: '<b>cron</b>' } });
  const victims = [await connectToWorker(t, proxy, 1, 2)];
  victims.push(...(await Promise.all(Array.from({ length: 110 }, () => connect(t, proxy)))));
  await culprit.query('BEGIN');
  await culprit.query(LOCKING);
  await eventually(async () => (await show(admin, 'HOLDERS WHERE seconds > 0.2')).length);
  const updates = victims.map((victim) => victim.query('UPDATE products SET stock = stock + 1 WHERE id = 3'));

  t.match(
    await shown('#problems li', 'KILL'),
    new RegExp(`Client ${culprit.threadId} .*idle.*KILL ${culprit.threadId}`),
  );
  t.match(
    await shown('#problems li', 'wait for a connection'),
    '4 of 4 busy: 3 running (app), 1 idle in transaction (app)',
  );
  t.strictSame([await shown('.pill'), await page.title()], ['Stalled', 'Stalled · Shunt']);
  const [{ port, thread_id: thread }] = await show(admin, 'HOLDERS');
  const row = page.locator('#holders tbody tr').first();
  t.match(await row.locator('td').allTextContents(), [
    /^[\d.]+\ss$/,
    String(culprit.threadId),
    'app<b>cron</b>',
    `127.0.0.1:${port}`,
    'idle in transaction',
    `${cluster.primary.address}thread ${thread}`,
    LOCKING_SHAPE,
  ]);
  t.match(await shown('#holders .cut'), 'The 100 longest of 112');
  t.equal(await page.locator('#holders > .scroll.continues').count(), 1);
  t.equal(await shown('.server.primary .pool'), '4 of 4 busy · 0 idle · 108 waiting');
  await isReadable(t);

  await page.setViewportSize({ width: 360, height: 740 });
  const offScreen = (cells) =>
    cells.filter((cell) => !cell.checkVisibility() || cell.getBoundingClientRect().right > 360);
  t.strictSame(
    await page.locator('#holders > .scroll td, .reason[open] td, .why, #problems span').evaluateAll(offScreen),
    [],
  );
  t.equal(await page.evaluate('document.documentElement.scrollWidth'), 360);

  await admin.query(`KILL ${culprit.threadId}`);
  await Promise.all(updates);
  await shown('.pill', 'Healthy');
  t.match(await shown('.server.primary .pool', '0 of 4 busy'), /[1-4] idle$/);
});

t.test('logins that the servers refuse and reads that fail show with their causes', async (t) => {
  const until = (attempt, text) =>
    eventually(async () => (await outcome(attempt())) && page.locator('#problems li', { hasText: text }).count());
  await until(() => connect(t, proxy, { user: 'ghost' }), /logins were refused.*1045, access denied/);
  await until(() => client.query('SELECT * FROM dropped'), /statements failed.*1146, no such table/);
  t.match(await page.title(), /^(Failing|Degraded)/);
});

t.test('a server that is down has its cause beside it, and since when', async (t) => {
  const { at: before } = await status();
  await cluster.replicas[0].kill();
  t.match(await shown('.server.bad .since:visible'), /^down since \d\d:\d\d:\d\d \(.*s\)$/);
  t.match(await shown('.server.bad .cause:visible'), /\w/);
  const { clusters } = await status();
  t.strictSame(
    clusters[0].servers.map(({ since }) => since >= before),
    [false, true],
  );
  await isReadable(t);
});

t.test('a page whose proxy has gone keeps nothing green, and its title says so', async (t) => {
  const colour = (selector) => page.evaluate(`getComputedStyle(document.querySelector('${selector}')).color`);
  const green = await colour('.server.good .state');
  await proxy.kill();
  await shown('#offline:visible');
  t.strictSame([await shown('.pill.bad'), await page.title()], ['No answer', 'No answer · Shunt']);
  t.not(await colour('.server.good .state'), green);
  await isReadable(t);
  t.strictSame(faults, []);
});
