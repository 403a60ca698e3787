/** A client's use of one server connection. It lasts for as long as the connection has something of the client's. */
import type { ConnectionLost } from '../../backend/collector.js';
import type { Connection, Setup, Tenant } from '../../backend/connection.js';
import { SAVE_AFTER } from '../../backend/pool-rules.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { log } from '../../telemetry/log.js';
import { Command, Status } from '../../wire/constants.js';
import type { Client } from '../client.js';
import { EVERYTHING, FRAGILE, Left } from './left.js';
import { Pins } from './pins.js';
import { connectionLost } from '../refusals.js';
import { noteLostWrite } from '../statement/marks.js';
import { save } from './save.js';
import type { Seat } from './seat.js';

/** What the next save must read, beyond what the bits say. */
export class Unread {
  readonly variables = new Set<string>();
  readonly settings = new Set<string>();
  /** SQL for the names of locks, one character per byte. */
  readonly locks = new Set<string>();
  /** The trackers are set as the client wants them. */
  trackers = false;
  role = false;
  /** The server has reported a change that may be one of a user variable. */
  changed = false;
  /** Those whose LASTVAL is on this connection. It cannot be moved. */
  readonly sequences = new Set<string>();
}

export class Lease implements Tenant {
  /** Bits of `Left`. */
  unsaved = 0;
  /** Those of them to save as soon as nothing else holds the connection. */
  urgent = 0;
  /** It is part of the client's transaction. */
  member = false;
  /** That transaction may be an XA one, which a reset would not end safely. */
  mayHoldXa = false;
  /** The client has begun an XA transaction of its own on it. */
  ranXa = false;
  /** It has run a statement that may have written, and no commit has been noted since. */
  wrote = false;
  cursors = 0;
  reluctant = false;
  state: 'active' | 'resting' | 'leaving' | 'ended' = 'active';
  private secured = false;
  private leaving: Promise<void> | undefined;
  private ownPins: Pins | undefined;
  private ownUnread: Unread | undefined;

  constructor(
    readonly client: Client,
    readonly seat: Seat,
    readonly cluster: Cluster,
    readonly server: Server,
    readonly connection: Connection,
    public replica: boolean,
  ) {
    connection.tenant = this;
    client.leases.add(this);
  }

  /** Whatever is pinned may have left more than its pin names, so the connection is reset for the next client. */
  get pins(): Pins {
    this.connection.soil();
    return (this.ownPins ??= new Pins());
  }

  get knownPins(): Pins | undefined {
    return this.ownPins;
  }

  get unread(): Unread {
    return (this.ownUnread ??= new Unread());
  }

  get pinned(): boolean {
    return (this.ownPins !== undefined && this.ownPins.size > 0) || this.connection.transactionState.endsWith('L');
  }

  /** Whether the client cannot do without this very connection. */
  get held(): boolean {
    return this.member || this.cursors > 0 || this.pinned || this.connection.inTransaction;
  }

  /** Whether the connection has the client's settings. */
  get inStep(): boolean {
    return this.connection.suits(this.setup(this.connection.schema));
  }

  setup(schema: string | undefined): Setup {
    return this.client.setup(this.seat, schema, this.replica, this.member ? this.connection.next : undefined);
  }

  get pinReasons(): string[] {
    const reasons = this.ownPins?.reasons ?? [];
    if (reasons.length === 0 && this.pinned) reasons.push('table_lock');
    return this.cursors > 0 ? [...reasons, 'cursor'] : reasons;
  }

  get purpose(): string {
    if (this.member) return 'in a transaction';
    return this.held ? `pinned by ${this.pinReasons.join(' and ')}` : 'running a statement';
  }

  /** Takes the connection for the client's own use. False if the pool is moving the client out, or has. */
  claim(): boolean {
    if (this.state === 'resting') {
      this.server.pool.unpark(this.connection);
      this.state = 'active';
    }
    return this.state === 'active';
  }

  /** Likewise, but waits for the outcome of a move. */
  async reclaim(): Promise<boolean> {
    while (this.state === 'leaving') await this.leaving;
    return this.claim();
  }

  /** Brings unsaved values into the client's state. The lease must be claimed. */
  async save(wanted: number): Promise<void> {
    const bits = this.unsaved & (wanted | FRAGILE | Left.SETTINGS);
    if (bits !== 0) await save(this, bits);
  }

  /** Saves between the client's statements on this connection. If it fails, `onLost` has said what is lost. */
  async saveAside(wanted: number): Promise<void> {
    if (!(await this.reclaim())) return;
    await this.save(wanted).catch(() => this.connection.abort('its state could not be saved'));
    this.rest();
  }

  async saveUrgent(among: number): Promise<void> {
    this.urgent &= this.unsaved;
    if (this.urgent & among) await this.save(this.urgent & among);
  }

  /** After a statement: keeps the connection, parks it, or gives it back. */
  rest(): void {
    if (this.state !== 'active') return;
    const { connection } = this;
    const { held } = this;
    connection.expendable = !held;
    // A connection that needs a reset is of more use to its last client than to the pool.
    if (!held && this.unsaved === 0 && connection.cleanup !== 'reset') return this.release();
    this.state = 'resting';
    this.secured = false;
    connection.idleSince = this.server.pool.now;
    if (!held) this.server.pool.park(connection);
  }

  tend(idle: number): void {
    const { connection } = this;
    if (this.state !== 'resting') return;
    if (idle >= connection.safeIdleTime) {
      // The client may be busy elsewhere. Its own idle time is limited by the session.
      connection.idleSince = this.server.pool.now;
      connection.command(Command.PING).catch(() => undefined);
    } else if (idle >= SAVE_AFTER && !this.secured && !this.held && this.claim()) {
      this.state = 'leaving';
      this.leaving = this.secure();
    }
  }

  vacate(): Promise<void> {
    this.state = 'leaving';
    return (this.leaving = this.moveOut());
  }

  /** Ends the lease with all that it holds. Resolves once the server has let go of the transaction and locks. */
  async abandon(): Promise<void> {
    if (!(await this.reclaim())) return;
    const { connection } = this;
    const { pool } = this.server;
    if (this.mayHoldXa) connection.cleanup = 'close';
    if (this.held || this.reluctant || this.unsaved & (Left.SETTINGS | Left.UNEXPLAINED | Left.LOCKS))
      connection.soil();
    // Looking for user variables and locks is cheaper than a reset, and spares the prepared statements.
    this.unsaved &= ~FRAGILE;
    if (connection.cleanup === 'none' && !connection.waiting) return this.vacate();
    this.end();
    await pool.clean(connection);
  }

  onLost(error: ConnectionLost): void {
    const { client, state } = this;
    const vital = this.member || this.pinned || this.cursors > 0 || (this.urgent & ~Left.UNEXPLAINED) !== 0;
    client.lost |= this.unsaved & (FRAGILE | Left.INSERT_ID);
    if (this.wrote && state === 'active') noteLostWrite(this);
    this.end();
    if (!vital || state === 'ended' || client.ended) return;
    client.host.terminate(connectionLost(this.server, this.member ? 'transaction' : 'session state', error));
  }

  /** Gives the connection up after the start of a transaction whose first statement is to run elsewhere, or not at all. */
  undoBegin(): Promise<void> {
    const { connection } = this;
    const undo = async (): Promise<void> => {
      if (this.mayHoldXa) connection.cleanup = 'close';
      else await connection.query('ROLLBACK AND NO CHAIN NO RELEASE').catch(() => connection.close());
      connection.status &= ~Status.IN_TRANSACTION;
      if (this.state === 'leaving') await this.moveOut();
    };
    this.state = 'leaving';
    return (this.leaving = undo());
  }

  /** False if the connection has gone meanwhile. */
  private async saveInTime(bits: number): Promise<boolean> {
    const { connection } = this;
    try {
      await connection.within(this.server.settings.pool.clean_timeout, this.save(bits));
    } catch (err) {
      if (connection.open) log.error({ err }, 'internal error; please report it');
      connection.abort('its state could not be saved');
    }
    return this.state === 'leaving';
  }

  /** A reluctant tenant stays, but what can be saved should not die with the connection. */
  private async secure(): Promise<void> {
    if (!(await this.saveInTime(~Left.UNSEEN_LOCKS))) return;
    this.state = 'active';
    this.rest();
    this.secured = true;
  }

  private async moveOut(): Promise<void> {
    const { connection } = this;
    if (!(await this.saveInTime(EVERYTHING))) return;
    if (this.reluctant) connection.soil();
    if (!this.held || this.client.ended) return this.release();
    connection.expendable = false;
    this.state = 'resting';
  }

  private release(): void {
    if (this.state === 'ended') return;
    this.end();
    this.server.pool.release(this.connection);
  }

  private end(): void {
    if (this.reluctant) this.client.lost |= this.unsaved & Left.UNNAMED_VARIABLES;
    this.state = 'ended';
    this.unsaved = 0;
    for (const name of this.ownUnread?.sequences ?? []) (this.client.lostSequences ??= new Set()).add(name);
    this.connection.tenant = undefined;
    this.client.leases.remove(this);
  }
}
