/** A database server's program, and what differs between MariaDB and MySQL in setting one up. */
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { findProgram, installPackages } from './programs.js';
import { run } from './run.js';
import { scratchFolder } from './scratch.js';

export interface Engine {
  flavor: 'mariadb' | 'mysql';
  /** Such as `MariaDB 10.11.19`. */
  title: string;
  binary: string;
  /** Command-line options of every server. */
  options: string[];
  /** An initialised data folder, to be copied. */
  template: string;
  /** The word for a replica in statements: `STOP SLAVE`, `STOP REPLICA`. */
  replica: 'SLAVE' | 'REPLICA';
  monitorPrivileges: string;
  /** Whether an account's first login over plain TCP needs the server's RSA key. */
  needsKey: boolean;
  positionSql: string;
  /** Gives 0 once the server has applied `position`. */
  waitSql(position: string, seconds: number): string;
  followSql(host: string, port: number, login: string): string;
  delaySql(seconds: number): string;
}

export interface EngineOptions {
  /** The server program; by default the one installed, and MariaDB is installed if there is none. */
  binary?: string;
  options?: string[];
  /** A folder that keeps the initialised data between runs. */
  cache?: string;
}

/** Debian's `-core` packages start no service and create no database. */
const MARIADB_PACKAGES = {
  'apt-get': ['mariadb-server-core', 'mariadb-client-core'],
  dnf: ['mariadb-server'],
  apk: ['mariadb', 'mariadb-client'],
  brew: ['mariadb'],
};

/** Small, and safe against a killed process but not against a power cut. */
const SMALL = [
  '--innodb-buffer-pool-size=64M',
  '--loose-innodb-log-file-size=16M',
  '--innodb-flush-log-at-trx-commit=2',
  '--loose-innodb-use-native-aio=0',
];

type Dialect = Omit<Engine, 'title' | 'binary' | 'template'>;

const MARIADB: Dialect = {
  flavor: 'mariadb',
  options: ['--loose-debug-no-sync', '--key-buffer-size=1M', '--aria-pagecache-buffer-size=8M'],
  replica: 'SLAVE',
  monitorPrivileges: 'SLAVE MONITOR, BINLOG MONITOR',
  needsKey: false,
  positionSql: 'SELECT @@global.gtid_binlog_pos',
  waitSql: (position, seconds) => `SELECT MASTER_GTID_WAIT('${position}', ${seconds})`,
  // A former primary has its own writes only in its binary log; `gtid_current_pos` includes them.
  followSql: (host, port, login) => `
    SET GLOBAL gtid_slave_pos = @@global.gtid_current_pos;
    CHANGE MASTER TO master_host = '${host}', master_port = ${port}, master_user = '${login}',
      master_password = '${login}', master_connect_retry = 1, master_use_gtid = slave_pos`,
  delaySql: (seconds) => `CHANGE MASTER TO master_delay = ${seconds}`,
};

function mysqlDialect(major: number): Dialect {
  const modern = major >= 8;
  const change = modern ? 'CHANGE REPLICATION SOURCE TO' : 'CHANGE MASTER TO';
  const source = modern ? 'source' : 'master';
  return {
    flavor: 'mysql',
    options: [
      '--gtid-mode=ON',
      '--enforce-gtid-consistency=ON',
      '--sync-binlog=0',
      '--performance-schema=OFF',
      '--secure-file-priv=',
      '--innodb-flush-method=nosync',
      '--innodb-doublewrite=OFF',
      ...(modern ? ['--mysqlx=OFF', '--innodb-log-writer-threads=OFF', '--replica-parallel-workers=2'] : []),
    ],
    replica: modern ? 'REPLICA' : 'SLAVE',
    monitorPrivileges: 'REPLICATION CLIENT',
    needsKey: modern,
    positionSql: 'SELECT @@global.gtid_executed',
    waitSql: (position, seconds) => `SELECT WAIT_FOR_EXECUTED_GTID_SET('${position}', ${seconds})`,
    followSql: (host, port, login) => `
      ${change} ${source}_host = '${host}', ${source}_port = ${port}, ${source}_user = '${login}',
        ${source}_password = '${login}', ${source}_connect_retry = 1, ${source}_auto_position = 1
        ${modern ? ', get_source_public_key = 1' : ''}`,
    delaySql: (seconds) => `${change} ${source}_delay = ${seconds}`,
  };
}

/** Servers refuse to run as root unless told to. */
export function userOptions(): string[] {
  return process.getuid?.() === 0 ? [`--user=${os.userInfo().username}`] : [];
}

function installedServer(): string {
  const names = ['mariadbd', 'mysqld'];
  if (!findProgram(names)) installPackages('MariaDB', MARIADB_PACKAGES);
  const binary = findProgram(names);
  if (!binary) throw new Error('MariaDB was installed, but mariadbd is not on the PATH.');
  return binary;
}

async function initialise(flavor: Engine['flavor'], binary: string, options: string[], data: string): Promise<void> {
  const common = ['--no-defaults', `--datadir=${data}`, `--tmpdir=${scratchFolder('tmp')}`, ...SMALL, ...options];
  if (flavor === 'mysql') {
    await run(binary, [...common, ...userOptions(), '--initialize-insecure']);
    fs.rmSync(path.join(data, 'auto.cnf')); // Each copy needs a server UUID of its own.
    return;
  }
  const prefix = path.dirname(path.dirname(binary));
  const nearby = ['bin', 'scripts'].map((folder) => path.join(prefix, folder));
  const find = (names: string[]): string | undefined => findProgram(names, nearby);
  if (!find(['my_print_defaults'])) installPackages("MariaDB's my_print_defaults", MARIADB_PACKAGES);
  const script = find(['mariadb-install-db', 'mysql_install_db']);
  if (!script) throw new Error(`Found ${binary} but not mariadb-install-db, which comes with it.`);
  // No --user here: with it, the script also changes the owner of the installation's PAM helper.
  const args = ['--auth-root-authentication-method=normal', '--skip-test-db', '--skip-name-resolve'];
  await run(script, [...common, ...args, '--loose-debug-no-sync']);
}

export async function loadEngine({
  binary = installedServer(),
  options = [],
  cache = scratchFolder('templates'),
}: EngineOptions = {}): Promise<Engine> {
  const banner = (await run(binary, ['--no-defaults', '--version'])).stdout;
  const version = /Ver (\d+\.\d+\.\d+)/.exec(banner)?.[1];
  if (!version) throw new Error(`${binary} gave no version: ${banner}`);
  const dialect = /MariaDB/i.test(banner) ? MARIADB : mysqlDialect(parseInt(version, 10));

  const key = createHash('sha256')
    .update([banner, ...SMALL].join())
    .digest('hex');
  const template = path.join(cache, `${dialect.flavor}-${key.slice(0, 12)}`);
  await fillOnce(template, (data) => initialise(dialect.flavor, binary, options, data));

  const title = `${dialect === MARIADB ? 'MariaDB' : 'MySQL'} ${version}`;
  return { ...dialect, title, binary, template, options: [...SMALL, ...dialect.options, ...options] };
}

/** Makes `folder` appear whole or not at all, also when several processes try at once. */
export async function fillOnce(folder: string, fill: (draft: string) => Promise<void>): Promise<void> {
  if (fs.existsSync(folder)) return;
  fs.mkdirSync(path.dirname(folder), { recursive: true });
  const draft = fs.mkdtempSync(`${folder}-`);
  try {
    await fill(draft);
    fs.renameSync(draft, folder);
  } catch (error) {
    fs.rmSync(draft, { recursive: true, force: true });
    if (!fs.existsSync(folder)) throw error;
  }
}
