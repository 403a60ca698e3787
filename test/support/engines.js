// The server programs that the tests run, with their initialised data kept between runs.
import path from 'node:path';
import { fillOnce, loadEngine } from '../../dist/proxy/sandbox/engine.js';
import { findProgram } from '../../dist/proxy/sandbox/programs.js';
import { run } from '../../dist/proxy/sandbox/run.js';
import { noDebian, unpackDebian, useOwnLoader } from './debian.js';
import { ROOT } from './root.js';

export const CACHE = path.join(ROOT, 'node_modules/.cache/shunt');

/** Debian has no MySQL, so these are conda-forge's builds. */
const MYSQL_PACKAGES = {
  'mysql-5.7': 'mysql=5.7.20',
  'mysql-8.0': 'mysql-server=8.0.33',
  'mysql-8.4': 'mysql-server=8.4.2',
  'mysql-9.6': 'mysql-server=9.6.0',
};

function whyNoMysql() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return 'the tests on MySQL need Linux on x64';
  return !findProgram(['micromamba']) && 'the tests on MySQL need micromamba on the PATH, to install it';
}

/** The `skip` option of a test that needs MySQL: why it cannot run here, or false. */
export const noMysql = whyNoMysql();

/** The flavors that can run here. */
export const MYSQL_FLAVORS = noMysql ? [] : ['mysql-5.7', 'mysql-8.4'];
export const FLAVORS = ['mariadb', ...MYSQL_FLAVORS];

/** Slow tests run on one flavor of each dialect. This is their `skip` option for the older MySQL. */
export const noOldMysql = noMysql || (process.env.SHUNT_TEST_FLAVORS !== 'all' && 'set SHUNT_TEST_FLAVORS=all');
export const MAIN_FLAVORS = FLAVORS.filter((flavor) => flavor !== 'mysql-5.7' || !noOldMysql);

/** The flavors that only `npm run test:versions` installs, each with its `skip` option. */
export const OTHER_VERSIONS = { 'mysql-8.0': noMysql, 'mysql-9.6': noMysql, 'mariadb-11.8': noDebian };

/** The folder in which `wanted`, such as `mysql-server=8.4.2`, is installed from conda-forge. */
export async function condaPackage(wanted) {
  const folder = path.join(CACHE, wanted.replace('=', '-'));
  const create = ['create', '--yes', '--quiet', '--override-channels', '--channel', 'conda-forge', wanted];
  await fillOnce(folder, (draft) => run('micromamba', [...create, '--prefix', path.join(draft, 'env')]));
  return path.join(folder, 'env');
}

async function loadMysql(flavor) {
  const base = await condaPackage(MYSQL_PACKAGES[flavor]);
  // The folder has moved since the installation, so the paths inside the program are wrong.
  const options = [`--basedir=${base}`, `--lc-messages-dir=${base}/share/mysql`, `--plugin-dir=${base}/lib/plugin`];
  return loadEngine({ binary: path.join(base, 'bin/mysqld'), cache: CACHE, options });
}

/** The `usr` folder of MariaDB 11.8's server and client, which Debian 13 has. */
export async function newMariadb() {
  const root = path.join(CACHE, 'mariadb-11.8');
  await fillOnce(root, async (draft) => {
    await unpackDebian(draft, 'trixie', ['mariadb-server-core', 'mariadb-client-core']);
    for (const program of ['sbin/mariadbd', 'bin/my_print_defaults', 'bin/resolveip'])
      useOwnLoader(draft, `usr/${program}`);
    useOwnLoader(draft, 'usr/bin/mariadb', { MARIADB_PLUGIN_DIR: '$lib/libmariadb3/plugin' });
  });
  return path.join(root, 'usr');
}

async function loadNewMariadb() {
  const base = await newMariadb();
  return loadEngine({ binary: path.join(base, 'sbin/mariadbd'), cache: CACHE, options: [`--basedir=${base}`] });
}

const LOADERS = { mariadb: () => loadEngine({ cache: CACHE }), 'mariadb-11.8': loadNewMariadb };
const loaded = {};

/** With `SHUNT_TEST_ON=mariadb-11.8,mysql-9.6`, any test gets those where it asks for `mariadb` or `mysql-8.4`. */
const SUBSTITUTES = Object.fromEntries(
  (process.env.SHUNT_TEST_ON?.match(/[^,]+/g) ?? []).map((flavor) => {
    if (!(flavor in OTHER_VERSIONS)) throw new Error(`SHUNT_TEST_ON takes ${Object.keys(OTHER_VERSIONS).join(', ')}.`);
    return [flavor.startsWith('mariadb') ? 'mariadb' : 'mysql-8.4', flavor];
  }),
);

export function engine(asked) {
  const flavor = SUBSTITUTES[asked] ?? asked;
  return (loaded[flavor] ??= (LOADERS[flavor] ?? loadMysql)(flavor));
}
