/** What the parts of `backend/` and its users agree on. */
import type { Socket } from 'node:net';
import type { Secret } from '../../config/settings.js';
import type { Dialect } from './dialect.js';
import type { Arrival } from './locator.js';
import type { Variables } from './variables.js';

export interface ServerLogin {
  readonly user: string;
  readonly password: Secret;
  /** With these, the server must take it for one of them, as CURRENT_USER() spells it. */
  readonly accounts?: readonly string[];
}

/** Everything that is fixed when a server connection logs in. Clients share a connection only within one profile. */
export interface Profile {
  /** Equal for equal profiles. Empty for a connection that serves no client. */
  readonly key: string;
  /** The user on whose behalf the connection is opened. */
  readonly owner: string;
  /** Tried in order while the server answers "access denied". */
  readonly logins: readonly ServerLogin[];
  /** The client's behaviour flags, to be asked for on top of those that the proxy always needs. */
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
  /** The role to activate after the login, where it is not the account's default. */
  readonly role?: string;
}

/** What a server says of itself when it greets. */
export interface ServerIdentity {
  /** As sent, with MariaDB's `5.5.5-`. */
  readonly version: string;
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
  readonly status: number;
  readonly authMethod: string;
}

/** A socket that has logged in: paused, with no listeners and nothing unread. */
export interface Dialed extends Arrival {
  readonly socket: Socket;
  readonly identity: ServerIdentity;
  readonly threadId: number;
  /** The authentication method that the login ended with. */
  readonly loginMethod: string;
  /** The status flags of the login's OK. */
  readonly status: number;
}

/** What a server gives a session that has just logged in. */
export interface Defaults {
  readonly dialect: Dialect;
  readonly variables: Variables;
  /** Further values, which `SET … = DEFAULT` or a reset need not bring back. */
  readonly atLogin: Variables;
  /** Whether a reset leaves a connection as good as a new one. */
  readonly resettable: boolean;
  readonly readOnly: boolean;
  readonly trackers: ReadonlyMap<string, string>;
  readonly role: string;
  readonly hasUntrackedRoles: boolean;
  readonly status: number;
  /** `net_write_timeout`, in seconds. */
  readonly writeTimeout: number;
  /** `max_prepared_stmt_count`. */
  readonly statementLimit: number;
}
