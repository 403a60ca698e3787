/** What one connection has of a session that the session's own state lacks. */
import type { Connection } from '../../backend/connection.js';
import type { Client } from '../client/link.js';
import type { ClusterState } from '../state/cluster-state.js';
import type { Context } from '../state/context.js';
import type { SessionState } from '../state/session-state.js';
import { Pins } from './pins.js';

/** The session whose state it is. */
export interface Lessee {
  readonly client: Client;
  readonly context: Context;
  readonly state: SessionState;
}

/** A lease, as the code that reads values off its connection sees it. */
export interface Holding {
  readonly owner: Lessee;
  readonly clusterState: ClusterState;
  readonly connection: Connection;
  readonly unsaved: UnsavedState;
  readonly replica: boolean;
}

/** What the next save must read, beyond what the bits say. */
class Names {
  readonly variables = new Set<string>();
  readonly settings = new Set<string>();
  /** SQL for the names of locks, one character per byte. */
  readonly locks = new Set<string>();
  /** Those whose LASTVAL is on this connection. It cannot be moved. */
  readonly sequences = new Set<string>();
}

export class UnsavedState {
  /** Bits of `Unsaved`. */
  bits = 0;
  /** Those of them to save as soon as nothing else holds the connection. */
  urgent = 0;
  /** As in `Tenant`. */
  mayHoldHiddenState = false;
  /** The server has reported a change that may be one of a user variable. */
  changeReported = false;
  pins: Pins | undefined = undefined;
  knownNames: Names | undefined = undefined;

  constructor(private readonly connection: Connection) {}

  get names(): Names {
    return (this.knownNames ??= new Names());
  }

  /** Whatever is pinned may have left more than its pin names, so the connection is reset for the next client. */
  pin(): Pins {
    this.connection.requireReset();
    return (this.pins ??= new Pins());
  }

  add(bits: number, urgent = false): void {
    this.bits |= bits;
    if (urgent) this.urgent |= bits;
  }

  /** `staying` are still in doubt, though there is nothing more to ask. */
  clear(bits: number, staying = 0): void {
    this.bits &= ~bits | staying;
    this.urgent &= ~bits;
  }

  noteHiddenState(): void {
    this.mayHoldHiddenState = true;
  }

  noteReportedChange(): void {
    this.changeReported = true;
  }
}
