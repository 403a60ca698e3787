// Command-line clients that are newer than the system's, kept between runs.
import fs from 'node:fs';
import path from 'node:path';
import { fillOnce } from '../../dist/proxy/sandbox/engine.js';
import { condaPackage, newMariadb } from './engines.js';

export { noDebian } from './debian.js';
export { noMysql } from './engines.js';

/** The programs look for `mysql_native_password`, a plugin since MySQL 9, where they were first installed. */
const MYSQL_LAUNCHER = `#!/bin/sh
base="\${0%/*}/.."
LIBMYSQL_PLUGIN_DIR="$base/lib/plugin" exec "$base/bin/\${0##*/}" "$@"
`;

/** The path of MySQL 9.6's `mysql`, or of another of its programs such as `mysqldump`. Skip with `noMysql`. */
export async function mysqlClient(name = 'mysql') {
  const base = await condaPackage('mysql-client=9.6.0');
  const launchers = path.join(base, 'launchers');
  await fillOnce(launchers, async (draft) => {
    for (const program of fs.readdirSync(path.join(base, 'bin')).filter((file) => file.startsWith('mysql')))
      fs.writeFileSync(path.join(draft, program), MYSQL_LAUNCHER, { mode: 0o755 });
  });
  return path.join(launchers, name);
}

/** The path of MariaDB 11.8's `mariadb`. Skip with `noDebian`. */
export async function newMariadbClient() {
  return path.join(await newMariadb(), 'bin/mariadb');
}
