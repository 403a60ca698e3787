// Debian's WordPress under PHP's own web server, with its settings and content in a temporary folder.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fillOnce } from '../../dist/proxy/sandbox/engine.js';
import { LOOPBACK } from '../../dist/proxy/sandbox/ports.js';
import { terminate } from '../../dist/proxy/sandbox/scratch.js';
import { adopt, eventually, freePort, ROOT, run, scratchFolder } from '../support/index.js';
import { program, requirePackages } from './compare.js';

const INSTALLED = '/usr/share/wordpress';
const THEME = 'twentytwentythree';
const PACKAGES = ['wordpress', `wordpress-theme-${THEME}`];

async function unpackInto(folder) {
  const cwd = scratchFolder('debs');
  const download = () => run('apt-get', ['download', ...PACKAGES], { cwd });
  await download().catch(async (error) => {
    // The package lists may be missing or out of date.
    if (process.getuid() !== 0) throw error;
    await run('apt-get', ['update', '-qq']);
    await download();
  });
  for (const name of fs.readdirSync(cwd)) await run('dpkg-deb', ['--extract', name, folder], { cwd });
}

/** WordPress's folder. If it is not installed it is only unpacked: installing it would start a web server. */
async function findWordpress() {
  if (fs.existsSync(path.join(INSTALLED, 'wp-content/themes', THEME))) return INSTALLED;
  const cache = path.join(ROOT, 'node_modules/.cache/shunt/wordpress');
  await fillOnce(cache, unpackInto);
  return path.join(cache, INSTALLED);
}

function layOutSite(wordpress) {
  const site = scratchFolder('wordpress');
  const shared = fs.readdirSync(wordpress).filter((name) => !['wp-config.php', 'wp-content'].includes(name));
  fs.mkdirSync(path.join(site, 'wp-content/themes'), { recursive: true });
  for (const name of [...shared, `wp-content/themes/${THEME}`]) {
    fs.symlinkSync(path.join(wordpress, name), path.join(site, name));
  }
  fs.copyFileSync(program('wordpress/wp-config.php'), path.join(site, 'wp-config.php'));
  return site;
}

await requirePackages(['php-cli', 'php-mysql'], ['php', '--ri', 'mysqli']);
const wordpress = await findWordpress();

/**
 * A site that is not installed yet. `request(database, route, { form, headers })` has it answer with `database`,
 * a proxy or a server. `databaseErrors()` gives those that WordPress has logged; it shows none on a page.
 */
export async function startSite(t) {
  const site = layOutSite(wordpress);
  const log = path.join(site, 'errors.log');
  fs.writeFileSync(log, '');
  const address = `${LOOPBACK}:${await freePort()}`;
  const settings = ['log_errors=1', `error_log=${log}`, 'display_errors=0', 'allow_url_fopen=0'];
  const args = [...settings.flatMap((setting) => ['-d', setting]), '-S', address, '-t', site];
  const php = adopt(spawn('php', [...args, program('wordpress/router.php')], { stdio: 'ignore' }));
  t.teardown(async () => {
    await terminate(php, 'SIGKILL');
    if (!t.passing()) t.comment(`PHP's last errors:\n${fs.readFileSync(log, 'utf8').slice(-3000)}`);
  });

  async function request({ port }, route, { form, headers } = {}) {
    const response = await fetch(`http://${address}${route}`, {
      ...(form && { method: 'POST', body: new URLSearchParams(form) }),
      headers: { ...headers, 'X-Database-Port': port },
      redirect: 'manual',
    });
    const text = await response.text();
    if (response.status >= 400) throw new Error(`${route} answered ${response.status}: ${text.slice(-1000)}`);
    return { text, cookies: response.headers.getSetCookie().map((cookie) => cookie.split(';')[0]) };
  }

  // This file needs no database.
  await eventually(() => request({ port: 0 }, '/wp-includes/version.php'), { what: "PHP's web server" });
  return { request, databaseErrors: () => fs.readFileSync(log, 'utf8').match(/WordPress database error.*/g) ?? [] };
}
