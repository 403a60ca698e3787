/** Opens a pool's connections, and remembers what their logins have shown of the server. */
import type { ServerSettings } from '../../config/settings.js';
import { log } from '../telemetry/log.js';
import { Connection } from './connection.js';
import type { Defaults, Profile, ServerIdentity } from './contracts.js';
import { dial } from './dial.js';
import { initialize } from './initialize.js';

export class Opener {
  /** Logins in progress. */
  pending = 0;
  /** Logins ever begun. */
  begun = 0;
  identity: ServerIdentity | undefined;
  /** Of the latest login, if it succeeded. */
  lastProfile: Profile | undefined;
  readonly defaults = new WeakMap<Profile, Defaults>();

  /** `onLogin` is called in the turn in which a connection stops counting as pending. */
  constructor(
    private readonly onLogin: (connection: Connection) => void,
    private readonly onEnd: (connection: Connection, expected: boolean) => void,
  ) {}

  async open(server: ServerSettings, profile: Profile): Promise<Connection> {
    let connection: Connection | undefined;
    try {
      connection = await this.logIn(server, profile);
      await connection.within(server.pool.connect_timeout, initialize(connection));
    } catch (err) {
      log.warn({ server: server.name, user: profile.owner, err }, 'cannot log in to a server');
      connection?.close();
      this.lastProfile = undefined;
      throw err;
    }
    // All the pool's statements together stay within half of what the server allows.
    const share = Math.floor(connection.defaults.statementLimit / 2 / server.pool.max);
    connection.statements.setCapacity(Math.max(1, Math.min(server.pool.statement_cache, share)));
    connection.idleSince = performance.now();
    this.defaults.set(profile, connection.defaults);
    this.lastProfile = profile;
    return connection;
  }

  private async logIn(server: ServerSettings, profile: Profile): Promise<Connection> {
    this.pending++;
    this.begun++;
    try {
      const dialed = await dial(server, profile);
      this.identity = dialed.identity;
      const connection = new Connection(dialed, profile, this.onEnd);
      this.onLogin(connection);
      return connection;
    } finally {
      this.pending--;
    }
  }
}
