import t from 'tap';
import { LagRelay } from '../../dist/proxy/sandbox/lag.js';
import { fileFor, noMysql, startCluster, startProxy } from '../support/index.js';
import { startSite } from './wordpress-site.js';

const EDITOR = { name: 'editor', password: 'a password for one test' };
const POST = { title: 'Points and signals', content: 'A shunter moves wagons 🚃 between tracks.', status: 'publish' };
const COMMENT = { author: 'Reader', email: 'reader@example.com', comment: 'Mind the gap, naïve traveller.' };
/** Longer than a page takes, so that a replica still lacks a write when the next page reads it. */
const LAG_MS = 1000;
/** Of four pages each. The monitor's statements count against the proxy, and are few beside so many. */
const VISITS = 8;

const pagesOf = (postId) => ['/', `/?p=${postId}`, '/?s=shunter', '/?feed=rss2'];

function install(site, database) {
  const form = {
    weblog_title: 'Sidings',
    user_name: EDITOR.name,
    admin_password: EDITOR.password,
    admin_password2: EDITOR.password,
    admin_email: 'editor@example.com',
    blog_public: '0',
  };
  return site.request(database, '/wp-admin/install.php?step=2', { form });
}

/** Logs in and publishes as the block editor does. Resolves with the post's id. */
async function publish(site, database) {
  const login = await site.request(database, '/wp-login.php', { form: { log: EDITOR.name, pwd: EDITOR.password } });
  const headers = { Cookie: login.cookies.join('; ') };
  const nonce = await site.request(database, '/wp-admin/admin-ajax.php?action=rest-nonce', { headers });
  const form = { ...POST, _wpnonce: nonce.text };
  return JSON.parse((await site.request(database, '/?rest_route=/wp/v2/posts', { form, headers })).text).id;
}

async function browse(site, database, pages) {
  const texts = [];
  for (const page of pages) texts.push((await site.request(database, page)).text);
  return texts;
}

/** The statements and logins that `primary` gets during `work`. */
async function costTo(primary, work) {
  const read = async () => [await primary.status('Questions'), await primary.status('Connections')];
  const before = await read();
  await work();
  const [statements, logins] = (await read()).map((count, i) => count - before[i]);
  return { statements, logins };
}

for (const [flavor, skip] of Object.entries({ mariadb: false, 'mysql-8.4': noMysql })) {
  t.test(`WordPress on ${flavor}`, { skip }, async (t) => {
    const cluster = await startCluster(t, { flavor });
    const { primary } = cluster;
    const relay = await LagRelay.insert(cluster);
    t.teardown(() => relay.close());
    const proxy = await startProxy(t, fileFor(cluster));
    const site = await startSite(t);
    let pages;

    await t.test('installs itself through the proxy', async (t) => {
      t.match((await install(site, proxy)).text, '<h1>Success!</h1>');
      t.match((await site.request(proxy, '/')).text, 'Hello world!');
    });

    await t.test('shows a post and a comment at once, while the replicas lag', async (t) => {
      relay.milliseconds = LAG_MS;
      const postId = await publish(site, proxy);
      pages = pagesOf(postId);
      for (const page of pages) t.ok((await site.request(proxy, page)).text.includes(POST.content), page);
      await site.request(proxy, '/wp-comments-post.php', { form: { ...COMMENT, comment_post_ID: postId } });
      t.ok((await site.request(proxy, `/?p=${postId}`)).text.includes(COMMENT.comment), 'the comment');
    });

    relay.milliseconds = 0;
    await cluster.caughtUp();

    await t.test('serves the same pages as over a direct connection', async (t) => {
      t.strictSame(await browse(site, proxy, pages), await browse(site, primary, pages));
    });

    await t.test('costs the primary a tenth of the statements at most, and next to no logins', async (t) => {
      const views = Array(VISITS).fill(pages).flat();
      const direct = await costTo(primary, () => browse(site, primary, views));
      const proxied = await costTo(primary, () => browse(site, proxy, views));
      const figures = (name) => `${name} for ${views.length} pages: ${proxied[name]}, and ${direct[name]} directly`;
      t.ok(proxied.statements <= direct.statements / 10, figures('statements'));
      t.ok(direct.logins >= views.length && proxied.logins <= 2, figures('logins'));
    });

    await t.test('has met no database error', async (t) => t.strictSame(site.databaseErrors(), []));
  });
}
