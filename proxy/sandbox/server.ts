/** One throwaway database server on loopback, and the faults that it can be made to have. */
import { type ChildProcess, spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import mysql, { type Connection, type RowDataPacket } from 'mysql2/promise';
import { type Engine, userOptions } from './engine.js';
import { freePort, LOOPBACK } from './ports.js';
import { run } from './run.js';
import { adopt, isRunning, scratchFolder, suspend, terminate } from './scratch.js';
import { eventually } from './wait.js';

/** The replication account's name and password. */
export const REPLICATION_LOGIN = 'repl';

export interface ServerOptions {
  readOnly?: boolean;
  /** Further command-line options; they win over the sandbox's own. */
  options?: string[];
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  /** Awaited after the first start, for a server that accepts logins before it accepts statements. */
  ready?: (server: SandboxServer) => Promise<unknown>;
  /** PEM text. With `ca`, the server can verify client certificates. */
  tls?: { cert: string; key: string; ca?: string };
}

let nextId = 1;

export class SandboxServer {
  /** Its `@@server_id`, unique in this process. */
  readonly id = nextId++;
  readonly folder = scratchFolder('db');
  readonly socket = path.join(this.folder, 'socket');
  private readonly logFile = path.join(this.folder, 'log');
  private readonly options: string[];
  private readonly env: NodeJS.ProcessEnv | undefined;
  private readOnly: boolean;
  private child: ChildProcess | undefined;
  private root: Connection | undefined;

  private constructor(
    readonly engine: Engine,
    readonly port: number,
    { readOnly = false, options = [], env, tls }: ServerOptions,
  ) {
    this.env = env;
    this.readOnly = readOnly;
    const tlsOptions = Object.entries(tls ?? {}).map(([name, pem]) => {
      const file = path.join(this.folder, `${name}.pem`);
      fs.writeFileSync(file, pem);
      return `--ssl-${name}=${file}`;
    });
    this.options = [...tlsOptions, ...options];
  }

  static async create(engine: Engine, options: ServerOptions = {}): Promise<SandboxServer> {
    const server = new SandboxServer(engine, await freePort(), options);
    // Node's own copy takes three times the CPU.
    await run('cp', ['-R', engine.template, path.join(server.folder, 'data')]);
    await server.start();
    await options.ready?.(server);
    // Root has no password, so it may come only through the socket, which other users cannot reach.
    await server.query(`
      SET sql_log_bin = 0; DROP USER IF EXISTS root@'127.0.0.1', root@'::1'; SET sql_log_bin = 1`);
    return server;
  }

  get address(): string {
    return `${LOOPBACK}:${this.port}`;
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  get running(): boolean {
    return this.child !== undefined && isRunning(this.child);
  }

  /** Starts a stopped server again, with its port, its data and its last `read_only`. */
  async start(extraOptions: string[] = []): Promise<void> {
    if (this.running) throw new Error(`server ${this.address} is already running`);
    const log = fs.openSync(this.logFile, 'a');
    const args = [...this.commandLine(), ...extraOptions];
    const env = { ...process.env, ...this.env };
    this.child = adopt(spawn(this.engine.binary, args, { env, stdio: ['ignore', log, log] }));
    fs.closeSync(log);
    const login = { socketPath: this.socket, user: 'root', multipleStatements: true, dateStrings: true };
    this.root = await eventually(() => mysql.createConnection(login), {
      what: `server ${this.address}`,
      timeout: 60_000,
      hopeless: () => (this.running ? undefined : `it exited:\n${this.log().slice(-2000)}`),
    });
    this.root.on('error', () => {}); // The server is killed under it on purpose; a query then rejects.
  }

  commandLine(): string[] {
    return [
      '--no-defaults',
      ...userOptions(),
      `--datadir=${path.join(this.folder, 'data')}`,
      `--tmpdir=${this.folder}`,
      `--socket=${this.socket}`,
      `--pid-file=${path.join(this.folder, 'pid')}`,
      `--bind-address=${LOOPBACK}`,
      `--port=${this.port}`,
      `--report-host=${LOOPBACK}`,
      `--report-port=${this.port}`,
      `--server-id=${this.id}`,
      `--read-only=${Number(this.readOnly)}`,
      '--log-bin=bin',
      '--relay-log=relay',
      '--log-slave-updates',
      '--binlog-format=ROW',
      '--log-bin-trust-function-creators',
      '--skip-name-resolve',
      '--character-set-server=utf8mb4',
      '--max-connections=1000',
      '--max-allowed-packet=64M',
      ...this.engine.options,
      ...this.options,
    ];
  }

  /** A clean shutdown. */
  stop(): Promise<void> {
    return this.end('SIGTERM');
  }

  /** A crash. */
  kill(): Promise<void> {
    return this.end('SIGKILL');
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    this.root?.destroy();
    this.root = undefined;
    if (this.child) await terminate(this.child, signal);
  }

  async restart(extraOptions: string[] = []): Promise<void> {
    await this.stop();
    await this.start(extraOptions);
  }

  /** The server keeps its sockets and answers nothing, until `thaw`. */
  freeze(): void {
    if (this.child) suspend(this.child);
  }

  thaw(): void {
    this.child?.kill('SIGCONT');
  }

  /** Kills the server and deletes its data. */
  async destroy(): Promise<void> {
    await this.kill();
    await fs.promises.rm(this.folder, { recursive: true, force: true });
  }

  log(): string {
    return fs.readFileSync(this.logFile, 'utf8');
  }

  /** Runs one or more statements as root, always on the same connection. */
  async query(sql: string, values?: unknown[]): Promise<RowDataPacket[]> {
    if (!this.root) throw new Error(`server ${this.address} is not running`);
    return (await this.root.query<RowDataPacket[]>(sql, values))[0];
  }

  /** The first column of the first row. */
  async value(sql: string, values?: unknown[]): Promise<unknown> {
    return Object.values((await this.query(sql, values))[0] ?? {})[0];
  }

  /** A global status counter, such as `Com_select`. */
  async status(name: string): Promise<number> {
    const [row] = await this.query('SHOW GLOBAL STATUS WHERE Variable_name = ?', [name]);
    if (!row) throw new Error(`${this.engine.title} has no status variable ${name}`);
    return Number(row.Value);
  }

  async setReadOnly(readOnly: boolean): Promise<void> {
    await this.query(`SET GLOBAL read_only = ${Number(readOnly)}`);
    this.readOnly = readOnly;
  }

  /** Replicates by GTID from `source`, a server or a relay to one. */
  async follow(source: Pick<SandboxServer, 'port'>): Promise<void> {
    await this.whileStopped(this.engine.followSql(LOOPBACK, source.port, REPLICATION_LOGIN));
  }

  /** Stops replicating and forgets the source. */
  async unfollow(): Promise<void> {
    await this.query(`STOP ${this.engine.replica}; RESET ${this.engine.replica} ALL`);
  }

  /** Applies each write only when it is `seconds` old, and looks healthy meanwhile; 0 ends the delay. */
  async delayReplication(seconds: number): Promise<void> {
    await this.whileStopped(this.engine.delaySql(seconds));
  }

  async stopReplication(thread: '' | 'IO_THREAD' | 'SQL_THREAD' = ''): Promise<void> {
    await this.query(`STOP ${this.engine.replica} ${thread}`);
  }

  async startReplication(): Promise<void> {
    await this.query(`START ${this.engine.replica}`);
  }

  private async whileStopped(sql: string): Promise<void> {
    await this.stopReplication();
    await this.query(sql);
    await this.startReplication();
  }

  /** Waits until this server has applied all that `source` has now. */
  async catchUp(source: SandboxServer, seconds = 60): Promise<void> {
    const position = String(await source.value(this.engine.positionSql));
    if ((await this.value(this.engine.waitSql(position, seconds))) === 0) return;
    const [status] = await this.query(`SHOW ${this.engine.replica} STATUS`);
    const cause = String(status?.Last_SQL_Error || status?.Last_IO_Error || 'no replication error');
    throw new Error(`${this.address} did not reach ${position} in ${seconds} s (${cause})`);
  }
}
