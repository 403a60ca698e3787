/** A client's open transaction: the connections that are in it, and how another one joins. */
import { ISOLATION } from '../../backend/variables.js';
import { Status } from '../../wire/constants.js';
import { Errno, Refusal } from '../../wire/errors.js';
import { AcrossClusters } from './across-clusters.js';
import type { Client } from '../client.js';
import type { Job } from '../statement/job.js';
import type { Lease } from '../state/lease.js';

const ROLLBACK = 'ROLLBACK AND NO CHAIN NO RELEASE';
export type Access = 'read_only' | 'read_write' | undefined;

/** Whether a transaction that began now would be read-only. */
export function wouldBeReadOnly(client: Client, access: Access): boolean {
  if (client.user.read_only) return true;
  if (access !== undefined) return access === 'read_only';
  return client.next.includes('READ ONLY') || (client.readOnly && !client.next.includes('READ WRITE'));
}

/** The statement that sets the isolation level among a transaction's characteristics, or ''. */
export const isolationIn = (characteristics: string): string =>
  /SET TRANSACTION ISOLATION LEVEL [A-Z ]+;/.exec(characteristics)?.[0] ?? '';

/** That of the open transaction, or else of one that began now. */
export function isolationOf(client: Client): string {
  if (client.transaction) return client.transaction.isolation;
  const level = client.next === '' ? undefined : /ISOLATION LEVEL ([A-Z ]+);/.exec(client.next)?.[1];
  return level?.replace(' ', '-') ?? client.effective.get(ISOLATION) ?? '';
}

/** On a replica it is an XA transaction, because in one the server refuses every way of committing and starting anew. */
const readerXid = ({ connection }: Lease): string => `'shunt-read-${connection.threadId}'`;
export const startReader = (lease: Lease): string => `XA START ${readerXid(lease)}`;

export class Transaction {
  /** Connections to primaries; the first is the anchor. None while a BEGIN waits for its first statement. */
  members: Lease[] = [];
  /** The replica that serves a read-only transaction's reads. */
  reader: Lease | undefined;
  /** Where its first read of a table ran, and all later ones must. */
  snapshot: 'none' | 'primary' | 'replica' = 'none';
  /** The mark that the reader was known to have reached when it took its snapshot. */
  snapshotMark = 0;
  /** It began WITH CONSISTENT SNAPSHOT, a moment that no other cluster can go back to. */
  askedSnapshot = false;
  /** No statement has needed its cluster in particular, so it can still move to another. */
  provisional = true;
  /** Present from the second cluster on. */
  across: AcrossClusters | undefined;
  /** Oldest first, with the statements that set them. */
  savepoints: { readonly name: string; readonly sql: Buffer }[] = [];
  readonly readOnly: boolean;
  readonly isolation: string;
  /** What SET TRANSACTION asked for it. */
  private readonly asked: string;

  /** `explicit` if the proxy has answered its BEGIN. */
  constructor(
    private readonly client: Client,
    readonly explicit: boolean,
    private readonly askedAccess: Access,
  ) {
    this.readOnly = wouldBeReadOnly(client, askedAccess);
    this.isolation = isolationOf(client);
    this.asked = client.next;
    client.next = '';
    client.transaction = this;
  }

  get cluster(): string | undefined {
    return (this.members[0] ?? this.reader)?.seat.cluster;
  }

  get status(): number {
    if (!this.explicit && !this.reader && !this.members.some(({ connection }) => connection.inTransaction)) return 0;
    return Status.IN_TRANSACTION | (this.readOnly ? Status.IN_READ_ONLY_TRANSACTION : 0);
  }

  /** The SET TRANSACTION statements that it needs on a further connection. SET SESSION since its start does not count. */
  get characteristics(): string {
    const { asked, isolation } = this;
    if (isolation === this.client.effective.get(ISOLATION) || isolationIn(asked) !== '') return asked;
    return `SET TRANSACTION ISOLATION LEVEL ${isolation.replace('-', ' ')}; ${asked}`.trimEnd();
  }

  /** Likewise, the access mode that its start must name. */
  get access(): Access {
    if (this.askedAccess !== undefined || this.readOnly === this.client.readOnly) return this.askedAccess;
    return this.readOnly ? 'read_only' : 'read_write';
  }

  /** The SET TRANSACTION statements that would make the next one like it. */
  get bequest(): string {
    const isolation = isolationIn(this.characteristics);
    if (this.readOnly === this.client.readOnly) return isolation;
    return `${isolation} SET TRANSACTION READ ${this.readOnly ? 'ONLY' : 'WRITE'};`.trimStart();
  }

  private get begin(): string {
    if (this.readOnly) return 'START TRANSACTION READ ONLY';
    return this.access === 'read_write' ? 'START TRANSACTION READ WRITE' : 'START TRANSACTION';
  }

  /** Makes way for a statement on `cluster`, or refuses it and stays as it is. */
  async admit(cluster: string): Promise<void> {
    this.checkCluster(cluster);
    if (this.reader && this.reader.seat.cluster !== cluster && this.snapshot === 'none') await this.dropReader();
    const [anchor] = this.members;
    if (anchor && anchor.seat.cluster !== cluster && this.provisional) await this.rollBackAnchor();
  }

  checkCluster(cluster: string): void {
    const own = this.cluster;
    const movable = (this.members.length === 0 || this.provisional) && this.snapshot === 'none';
    if (movable || own === undefined || own === cluster || this.members.some(({ seat }) => seat.cluster === cluster))
      return;
    const atomic = this.client.context.settings.transactions.across_clusters === 'atomic';
    // UNLOCK TABLES would commit, and the table of decisions is not among the locked.
    const confined = this.members[0]?.ranXa || this.members[0]?.pinReasons.includes('table_lock');
    if (atomic && !confined && !this.askedSnapshot) return;
    const cure = this.askedSnapshot
      ? 'WITH CONSISTENT SNAPSHOT holds for one cluster: select the schema before you start it, or leave that out'
      : atomic
        ? 'Under LOCK TABLES, or as an XA transaction of your own, it stays on one cluster'
        : 'Commit first, or set transactions.across_clusters: atomic';
    throw new Refusal(
      'second_cluster',
      `this transaction is open on cluster "${own}", and the statement needs cluster "${cluster}". ${cure}.`,
      { errno: Errno.NOT_SUPPORTED, sqlState: '42000' },
    );
  }

  /** Opens the transaction on a primary's connection, unless the statement will do so itself. */
  async open(lease: Lease, job: Job): Promise<void> {
    const { connection } = lease;
    const [anchor] = this.members;
    await lease.save(0);
    if (anchor) {
      if (this.readOnly) await connection.query('SET TRANSACTION READ ONLY');
      else if (this.access === 'read_write') await connection.query('SET TRANSACTION READ WRITE');
      await (this.across ?? new AcrossClusters(anchor, this)).join(lease);
      this.add(lease);
    } else if (job.traits.read && !job.opaque && this.savepoints.length === 0) {
      return sendAhead(lease, this.begin);
    } else await connection.query(this.begin);
    await Promise.all(this.savepoints.map(({ sql }) => connection.query(sql)));
  }

  add(lease: Lease): void {
    lease.member = true;
    if (lease.replica) this.reader = lease;
    else this.members.push(lease);
  }

  async rollBackAnchor(): Promise<void> {
    const anchor = this.members.pop();
    if (anchor) await this.leave(anchor, [ROLLBACK]);
  }

  async dropReader(): Promise<void> {
    const { reader } = this;
    if (reader === undefined) return;
    this.reader = undefined;
    if (this.snapshot === 'replica') this.snapshot = 'none';
    // XA ROLLBACK would wait for a backup's global read lock, even with nothing to undo.
    await this.leave(reader, [`XA END ${readerXid(reader)}`, `XA COMMIT ${readerXid(reader)} ONE PHASE`]);
  }

  /** Forgets it once its connections have been dealt with. */
  close(): void {
    this.client.transaction = undefined;
    for (const lease of this.members) {
      lease.member = false;
      if (lease.connection.open && !lease.connection.inTransaction) lease.mayHoldXa = lease.ranXa = false;
      if (lease !== this.client.running?.lease && lease.claim()) lease.rest();
    }
  }

  /** Rolls back what has done nothing but read. Its connection may die meanwhile without harm. */
  private async leave(lease: Lease, statements: readonly string[]): Promise<void> {
    lease.member = false;
    if (!lease.claim()) return;
    const { connection } = lease;
    connection.expendable = !lease.pinned;
    try {
      await lease.save(0);
      await Promise.all(statements.map((sql) => connection.query(sql)));
      lease.mayHoldXa = false;
      lease.rest();
    } catch {
      connection.close();
    }
  }
}

/** Sends the start of a transaction in one write with its first read, which does no harm if the start fails. */
export function sendAhead(lease: Lease, sql: string): void {
  lease.connection.query(sql).catch((error: Error) => {
    if (!lease.connection.open) return;
    lease.connection.cleanup = 'close';
    const message = `${lease.server.name} did not start the transaction (${error.message}). Connect again.`;
    lease.client.host.terminate(new Refusal('begin_failed', message));
  });
}
