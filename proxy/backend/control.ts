/** The proxy's own connections to a server: monitoring, waits, recovery, diagnosis. Never a client's statement. */
import { connect, isIP, type Socket } from 'node:net';
import mysql, { type Connection, type ConnectionOptions } from 'mysql2';
import type { Address, Login, ServerSettings } from '../../config/settings.js';
import { SqlError } from '../wire/errors.js';
import { BackOff } from './back-off.js';
import type { ServerIdentity } from './contracts.js';
import { instanceSql } from './instance.js';
import { type Arrival, type Destination, logInAt, reach } from './locator.js';
import { areWritable, WRITABLE_IF_OFF } from './writable.js';

/** Every value is the server's own text, so 64-bit numbers stay exact. */
export type Row = Record<string, string | null>;

/** Values by name. */
export type Shown = Record<string, string | undefined>;

/** The server did not answer in time. The connection is closed. */
export class NoAnswer extends Error {}

/** A server's defaults or `init_connect` could otherwise refuse the proxy's questions, or cut their answers short. */
const LIFT_LIMITS = 'SET SESSION sql_big_selects = ON, sql_select_limit = 18446744073709551615';

/** What mysql2 passes to `connect` listeners. */
interface Greeting {
  serverVersion: string;
  capabilityFlags: number;
  mariadbExtendedCapabilityFlags: number;
  characterSet: number;
  statusFlags: number;
  authPluginName?: string;
}

/** Calls reject with `SqlError` when the server refuses, `NoAnswer` at the deadline, and any other error from the network. */
export class Control implements Arrival {
  /** These three are set by the login. */
  identity!: ServerIdentity;
  instance!: string;
  ip: string | undefined;
  private readonly socket: Socket;
  private readonly driver: Connection;
  private readonly pending = new Set<(error: Error) => void>();
  private failure: Error | undefined;

  private constructor(
    server: ServerSettings,
    address: Address,
    { user, password }: Login,
    private readonly timeout: number,
  ) {
    this.socket = connect({ ...address, noDelay: true, keepAlive: true });
    this.driver = mysql.createConnection({ ...driverOptions(server), user, password, stream: this.socket });
    this.driver.on('error', (error: Error) => this.fail(translate(error)));
    this.socket.on('close', () => this.fail(new Error('the server closed the connection')));
  }

  /** `timeout` bounds the login, and each statement that names no deadline of its own. */
  static open(server: Destination, login: Login, timeout: number): Promise<Control> {
    const open = (): Promise<Control> => reach(server, (address) => Control.logIn(server, address, login, timeout));
    return server.locator ? unlessKeyless(server, login, open) : open();
  }

  /** Likewise, to whichever server answers at one `ip` of the name. */
  static openAt(server: ServerSettings, ip: string | undefined, login: Login, timeout: number): Promise<Control> {
    return unlessKeyless(server, login, () =>
      logInAt(server, ip, (address) => Control.logIn(server, address, login, timeout)),
    );
  }

  private static async logIn(
    server: ServerSettings,
    address: Address,
    login: Login,
    timeout: number,
  ): Promise<Control> {
    const control = new Control(server, address, login, timeout);
    const greeting = await control.within<Greeting>(timeout, (resolve) => control.driver.once('connect', resolve));
    control.identity = {
      version: greeting.serverVersion,
      capabilities: greeting.capabilityFlags,
      mariaCapabilities: greeting.mariadbExtendedCapabilityFlags,
      collation: greeting.characterSet,
      status: greeting.statusFlags,
      authMethod: greeting.authPluginName ?? 'mysql_native_password',
    };
    try {
      await control.query(LIFT_LIMITS);
      control.instance = (await control.value(instanceSql(greeting.serverVersion))) ?? '';
      control.ip = control.socket.remoteAddress;
    } catch (error) {
      control.close();
      throw error;
    }
    return control;
  }

  /** Absent for a Unix socket. */
  get localIp(): string | undefined {
    return this.socket.localAddress;
  }

  get closed(): boolean {
    return this.failure !== undefined;
  }

  /** The rows of one statement; none for a statement without a result. */
  query(sql: string, timeout = this.timeout): Promise<Row[]> {
    return this.within(timeout, (resolve, reject) => {
      this.driver.query(sql, (error, rows) => {
        if (!error) resolve(Array.isArray(rows) ? (rows as Row[]) : []);
        else if (error.fatal) this.fail(translate(error));
        else reject(translate(error));
      });
    });
  }

  /** The first column of the first row. */
  async value(sql: string, timeout = this.timeout): Promise<string | null> {
    const [row] = await this.query(sql, timeout);
    return row ? Object.values(row)[0] : null;
  }

  /** The named global variables that this server has. */
  variables(names: readonly string[]): Promise<Shown> {
    return this.show('VARIABLES', names);
  }

  /** Likewise its status variables. */
  status(names: readonly string[]): Promise<Shown> {
    return this.show('STATUS', names);
  }

  async isWritable(): Promise<boolean> {
    return areWritable(await this.variables(WRITABLE_IF_OFF));
  }

  close(): void {
    if (this.closed) return;
    if (this.pending.size > 0) return this.fail(new Error('the connection was closed'));
    // Saying goodbye keeps "Aborted connection" out of the server's log.
    this.failure = new Error('the connection was closed');
    this.driver.end(() => setImmediate(() => this.socket.destroy()));
  }

  private async show(what: string, names: readonly string[]): Promise<Shown> {
    const rows = await this.query(`SHOW GLOBAL ${what} WHERE Variable_name IN (${mysql.escape([...names])})`);
    return Object.fromEntries(rows.map((row) => [row.Variable_name ?? '', row.Value ?? '']));
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.driver.destroy();
    this.socket.destroy();
    for (const reject of this.pending) reject(this.failure);
  }

  private within<T>(
    timeout: number,
    start: (resolve: (value: T) => void, reject: (error: Error) => void) => void,
  ): Promise<T> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      const expire = (): void => {
        if (this.pending.has(fail)) this.fail(new NoAnswer(`no answer within ${timeout} ms`));
      };
      // Timers run before sockets are read: after a stall of our own, the answer may be waiting.
      const timer = setTimeout(() => setImmediate(expire), timeout);
      const settle = (): void => {
        clearTimeout(timer);
        this.pending.delete(fail);
      };
      const fail = (error: Error): void => {
        settle();
        reject(error);
      };
      this.pending.add(fail);
      start((value) => {
        settle();
        resolve(value);
      }, fail);
    });
  }
}

/** A control connection that is opened when needed and again after a failure. One caller at a time. */
export class ControlLine {
  private control: Control | undefined;
  private openedOn: unknown;
  private closed = false;

  /** When `terms` changes, the next use logs in again. */
  constructor(
    private readonly open: () => Promise<Control>,
    private readonly terms: () => unknown = () => undefined,
  ) {}

  /**
   * `work` must be safe to repeat: it runs again on a new connection if a kept one turns out to be dead,
   * as it is after the server's idle timeout.
   */
  async use<T>(work: (control: Control) => Promise<T>): Promise<T> {
    if (this.terms() !== this.openedOn) this.reset();
    this.openedOn = this.terms();
    const kept = this.control;
    if (kept && !kept.closed) {
      try {
        return await work(kept);
      } catch (error) {
        if (!kept.closed || error instanceof NoAnswer) throw error;
      }
    }
    if (this.closed) throw new Error('the connection was closed');
    const control = await this.open();
    this.control = control;
    if (this.closed) control.close();
    return work(control);
  }

  /** Makes the next use log in again. */
  reset(): void {
    this.control?.close();
  }

  close(): void {
    this.closed = true;
    this.reset();
  }
}

function driverOptions({ address, tls, public_key, fetch_public_key }: ServerSettings): ConnectionOptions {
  const name = tls?.server_name ?? ('host' in address ? address.host : 'localhost');
  return {
    // With a socket of our own, `host` is only the name to verify. mysql2 would check "localhost" in place of an IP
    // address; with a final dot it passes the address on, and Node's check drops the dot.
    host: isIP(name) ? `${name}.` : name,
    socketPath: 'path' in address ? address.path : undefined,
    ssl: tls && {
      ca: tls.ca,
      cert: tls.cert,
      key: tls.key,
      rejectUnauthorized: tls.verify !== 'none',
      verifyIdentity: tls.verify === 'identity',
    },
    serverPublicKey: public_key,
    allowPublicKeyRetrieval: fetch_public_key,
    charset: 'UTF8MB4_GENERAL_CI',
    flags: ['-LOCAL_FILES'],
    connectTimeout: 0,
    // Otherwise it compiles and keeps a row parser for each new column name, and a wait's column is named by its GTID.
    disableEval: true,
    typeCast: (field) => field.string('utf8'),
  };
}

/** The server wants the password itself, and the settings give no safe way to send it. */
class NeedsKey extends Error {
  constructor() {
    super('the login needs TLS or the RSA key of the server: set tls, public_key or fetch_public_key');
  }
}

/** A login that stops for want of the key is a broken handshake to the server. */
const unlessKeyless = ({ address }: ServerSettings, { user }: Login, open: () => Promise<Control>): Promise<Control> =>
  BackOff.of(address, `key of ${user}`).attempt(open, (error) => error instanceof NeedsKey);

function translate(error: Error & { errno?: number; sqlState?: string }): Error {
  if (error.message.includes('allowPublicKeyRetrieval')) {
    return new NeedsKey();
  }
  // System errors have a negative errno.
  if (error.errno === undefined || error.errno <= 0) return error;
  return new SqlError(error.errno, error.sqlState || 'HY000', error.message);
}
