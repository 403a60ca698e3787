/** The rest of the proxy, as one worker sees it. */
import type { Snapshot } from '../../telemetry/snapshot.js';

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
