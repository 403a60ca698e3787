/** What a session needs from the parts around it. */
import type { Socket } from 'node:net';
import type { UserSettings } from '../../config/settings.js';
import type { Snapshot } from '../telemetry/snapshot.js';

/** Who a client has proved to be, by its handshake or by COM_CHANGE_USER. */
export interface Identity {
  readonly user: UserSettings;
  /** In the client's character set. */
  readonly schema: Buffer | undefined;
  readonly collation: number;
}

/** A client that has authenticated and waits for its OK. */
export interface Arrival extends Identity {
  /** Paused, with no listeners; bytes that the client sent ahead are in `unread`. */
  readonly socket: Socket;
  readonly unread: Buffer;
  /** The id that the greeting gave it. */
  readonly id: number;
  /** Its real address. */
  readonly address: string;
  /** Those that both sides have. */
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  /** The sequence number for the OK or ERR that ends the login. */
  readonly sequence: number;
}

export interface KillRequest {
  readonly id: number;
  /** KILL QUERY, as against KILL CONNECTION. */
  readonly query: boolean;
  readonly user: string;
  readonly admin: boolean;
}

export type KillOutcome = 'done' | 'unknown' | 'denied';

/** The logged-in clients of the whole proxy, including the one just counted. */
export interface Seated {
  readonly all: number;
  readonly ofUser: number;
}

/** The rest of the proxy, as one worker sees it. */
export interface Peers {
  /** A client id that no worker has in use. Ids start at 2^30, far from the servers' own thread ids. */
  nextClientId(): number;
  /** Always counts the client. One that turns out to be over a limit leaves again. */
  takeSeat(user: string): Seated | Promise<Seated>;
  leaveSeat(user: string): void;
  /** Tells the other workers of a write. The OK waits for the promise; there is none with a single worker. */
  shareWrite(cluster: string, gtid: string | undefined, unlogged: boolean): Promise<void> | undefined;
  /** Likewise for a change of schemas, views, grants or global settings. */
  shareCatalogChange(globals: boolean): Promise<void> | undefined;
  /** Runs the request in the worker that has the client. */
  kill(request: KillRequest): Promise<KillOutcome>;
  /** The whole proxy's state. */
  snapshot(): Promise<Snapshot>;
}
