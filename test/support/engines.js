// The server programs that the tests run, with their initialised data kept between runs.
import path from 'node:path';
import { fillOnce, loadEngine } from '../../dist/proxy/sandbox/engine.js';
import { findProgram } from '../../dist/proxy/sandbox/programs.js';
import { run } from '../../dist/proxy/sandbox/run.js';
import { ROOT } from './root.js';

const cache = path.join(ROOT, 'node_modules/.cache/shunt');

/** Debian has no MySQL, so these are conda-forge's builds. */
const MYSQL_PACKAGES = { 'mysql-5.7': 'mysql=5.7.20', 'mysql-8.4': 'mysql-server=8.4.2' };

function whyNoMysql() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return 'the tests on MySQL need Linux on x64';
  return !findProgram(['micromamba']) && 'the tests on MySQL need micromamba on the PATH, to install it';
}

/** The `skip` option of a test that needs MySQL: why it cannot run here, or false. */
export const noMysql = whyNoMysql();

/** The flavors that can run here. */
export const MYSQL_FLAVORS = noMysql ? [] : Object.keys(MYSQL_PACKAGES);
export const FLAVORS = ['mariadb', ...MYSQL_FLAVORS];

/** Slow tests run on one flavor of each dialect. This is their `skip` option for the older MySQL. */
export const noOldMysql = noMysql || (process.env.SHUNT_TEST_FLAVORS !== 'all' && 'set SHUNT_TEST_FLAVORS=all');
export const MAIN_FLAVORS = FLAVORS.filter((flavor) => flavor !== 'mysql-5.7' || !noOldMysql);

async function loadMysql(flavor) {
  const wanted = MYSQL_PACKAGES[flavor];
  const folder = path.join(cache, wanted.replace('=', '-'));
  const create = ['create', '--yes', '--quiet', '--override-channels', '--channel', 'conda-forge', wanted];
  await fillOnce(folder, (draft) => run('micromamba', [...create, '--prefix', path.join(draft, 'env')]));
  // The folder has moved since the installation, so the paths inside the program are wrong.
  const base = path.join(folder, 'env');
  const options = [`--basedir=${base}`, `--lc-messages-dir=${base}/share/mysql`, `--plugin-dir=${base}/lib/plugin`];
  return loadEngine({ binary: path.join(base, 'bin/mysqld'), cache, options });
}

const loaded = {};

export const engine = (flavor) => (loaded[flavor] ??= flavor === 'mariadb' ? loadEngine({ cache }) : loadMysql(flavor));
