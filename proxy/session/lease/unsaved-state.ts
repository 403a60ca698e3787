/** What one connection has of a session that the session's own state lacks. */
import type { Connection } from '../../backend/connection.js';
import { MariaCapability } from '../../wire/constants.js';
import type { Client } from '../client/link.js';
import type { ClusterState } from '../state/cluster-state.js';
import type { Context } from '../state/context.js';
import type { SessionState } from '../state/session-state.js';
import { Unsaved } from '../state/unsaved.js';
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
  /** Settings that code may have changed unreported, each with an expression for its default. */
  readonly suspects = new Map<string, string>();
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
  /** Those that nothing can have left, if the catalogue of `presumedIn` is right. Only the session itself asks for them. */
  presumed = 0;
  presumedIn: number | undefined = undefined;
  /** Those that are still in doubt after a save, though there is nothing more to ask. */
  private asked = 0;
  /** The session's user variables on the connection, which no other client may find there. `unlisted` if it may have more. */
  variables: 'none' | 'listed' | 'unlisted' = 'none';
  /** As in `Tenant`. */
  mayHoldHiddenState = false;
  /** The server has reported a change that may be one of a user variable. */
  changeReported = false;
  pins: Pins | undefined = undefined;
  knownNames: Names | undefined = undefined;

  constructor(private readonly connection: Connection) {}

  /** LAST_INSERT_ID() is on the connection, and the session has it too. */
  get known(): number {
    return this.connection.insertId === undefined ? 0 : this.bits & Unsaved.INSERT_ID;
  }

  /** The bits to ask the server about before another client gets the connection. */
  get owed(): number {
    return this.bits & ~(this.presumed | this.asked | this.known);
  }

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
    this.presumed &= ~bits;
    this.asked &= ~bits;
    if (urgent) this.urgent |= bits;
  }

  addVariables(names: Iterable<string>, urgent = false): void {
    this.add(Unsaved.VARIABLES, urgent);
    for (const name of names) this.names.variables.add(name);
  }

  presume(bits: number, epoch: number | undefined): void {
    if (this.presumed === 0) this.presumedIn = epoch;
    this.presumed |= bits & ~this.bits;
    this.asked &= ~bits;
    this.bits |= bits;
  }

  /** `staying` are still in doubt, though there is nothing more to ask. */
  clear(bits: number, staying = 0): void {
    this.bits &= ~bits | staying;
    this.urgent &= ~bits;
    this.presumed &= ~bits;
    this.asked = (this.asked | staying) & this.bits;
  }

  noteVariables(variables: 'listed' | 'unlisted'): void {
    if (this.variables !== 'unlisted') this.variables = variables;
  }

  noteHiddenState(): void {
    this.mayHoldHiddenState = true;
  }

  noteReportedChange(): void {
    this.changeReported = true;
  }
}

/** The client expects MariaDB's extended metadata, and the server does not send it. */
export const lacksMetadata = ({ owner: { state }, connection }: Pick<Holding, 'owner' | 'connection'>): boolean =>
  (state.mariaCapabilities & ~connection.mariaCapabilities & MariaCapability.EXTENDED_METADATA) !== 0;
