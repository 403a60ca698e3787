/** One statement of one client, from its arrival to the end of its reply. */
import type { Connection } from '../../backend/connection.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import type { ClientView, ParameterValue, Reason, Role, Route, Statement } from '../../routing/route.js';
import { decodeText } from '../../sql/charsets.js';
import type { Facts, Hints, Scanned, Shape } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { type Message, message } from '../../wire/commands.js';
import { Command, HEADER_SIZE } from '../../wire/constants.js';
import type { SqlError } from '../../wire/errors.js';
import { opensCursor } from '../../wire/execute.js';
import { u8 } from '../../wire/packets.js';
import { Expect } from '../../wire/reply.js';
import type { Client } from '../client.js';
import type { Lease } from '../state/lease.js';
import type { PreparedStatement } from '../prepared/prepared-statement.js';
import type { Relay } from './relay.js';
import type { Rewrite } from '../state/rewrite.js';
import { type Traits, traitsOf } from './traits.js';

export type OneRoute = Extract<Route, { type: 'one' }>;

/** Where the text of a COM_QUERY or COM_STMT_PREPARE message starts. */
export const SQL_AT = HEADER_SIZE + 1;

export class Job implements Statement {
  readonly shape: Shape;
  readonly hints: Hints | undefined;
  readonly facts: Facts;
  readonly traits: Traits;
  /** The number of the reply's first packet. */
  readonly sequence: number;
  readonly started = performance.now();
  expect: Expect = Expect.RESULTS;
  /** Set for an execute, a fetch or a prepare. */
  prepared: PreparedStatement | undefined;
  longData: readonly Message[] | undefined;
  /** Set for a statement that the proxy runs on the client's behalf: its reply goes nowhere, its outcome here. */
  report: ((error: SqlError | undefined) => void) | undefined;
  /** It neither starts nor joins a transaction: USE, a prepare. */
  detached = false;
  /** The client's connection ends after the reply. */
  last = false;

  route!: OneRoute;
  /** It may run code that the scan cannot see: by its facts, or behind a view. */
  opaque: boolean;
  /** Why it may no longer go to a replica. */
  primaryOnly: Reason | undefined;
  /** A replica whose turn it has taken, but which had no connection ready. */
  picked: Server | undefined;
  /** The replica that failed it. */
  avoid: Server | undefined;
  /** Connections lost after it was sent, and replicas that have failed it in any way. */
  attempts = 0;
  replicaLosses = 0;
  /** `Date.now()` when it first waited for a primary; 0 before. */
  heldSince = 0;
  /** When it was taken out of a shared connection that it may have stalled. */
  suspectedAt: number | undefined;
  /** Its schema has been dropped. */
  schemaless = false;

  // The attempt in progress.
  cluster: Cluster | undefined;
  server: Server | undefined;
  role: Role = 'primary';
  reason: Reason = 'read';
  /** The schema on that cluster. */
  schema: string | undefined;
  connection: Connection | undefined;
  /** Absent for a plain read, unless it leaves something behind. */
  lease: Lease | undefined;
  relay: Relay | undefined;
  /** Triggers, functions or views may read and change the client's variables. */
  runsCode = false;
  /** Nothing of the client was on the connection before it, so that it can start again on another. */
  fresh = true;
  /** The connection's status flags when it was sent. */
  statusBefore = 0;
  /** Status flags of a transaction that is not on this connection. */
  extraStatus = 0;
  /** It opens the transaction's connection to a replica. */
  opensReader = false;
  rewrite: Rewrite | undefined;
  serverStatement: ServerStatement | undefined;

  /** The mark that its server was known to have reached when it was placed there. */
  reached = 0;

  /** Why it is to stop: a KILL, a time limit, the client's leaving. */
  interruption: SqlError | undefined;
  private onInterrupt: ((error: SqlError) => void) | undefined;

  /** A KILL is on its way to the server. The connection must run nothing else until it has arrived. */
  fence: Promise<void> | undefined;

  constructor(
    readonly client: Client,
    readonly message: Message,
    scanned: Scanned,
  ) {
    this.shape = scanned.shape;
    this.hints = scanned.hints;
    this.facts = scanned.shape.facts;
    this.traits = traitsOf(scanned.shape);
    this.opaque = this.facts.opaque;
    this.sequence = (message[3] + 1) & 0xff;
  }

  /** A job for SQL that the proxy has put together. */
  static of(client: Client, sql: Buffer | string): Job {
    return Job.ofText(client, message(u8(Command.QUERY), Buffer.from(sql)));
  }

  static ofText(client: Client, query: Message): Job {
    return new Job(client, query, scan(query, SQL_AT, query.length, client.mode));
  }

  /** How its text is read, and in which schema. */
  get view(): ClientView {
    const { client, prepared } = this;
    if (prepared === undefined || (prepared.schema === client.schema && prepared.mode === client.mode)) return client;
    const { user, routeVariable, clusterVariable } = client;
    return { user, routeVariable, clusterVariable, schema: prepared.schema, mode: prepared.mode };
  }

  get command(): number {
    return this.message[HEADER_SIZE];
  }

  get executes(): boolean {
    return this.command === Command.STMT_EXECUTE || this.command === Command.STMT_BULK_EXECUTE;
  }

  /** Whether the attempt in progress could be made again. On the primary, a view that is not known may write. */
  get harmless(): boolean {
    return this.traits.repeatable && !(this.role === 'primary' && (this.opaque || this.runsCode));
  }

  get opensCursor(): boolean {
    return this.command === Command.STMT_EXECUTE && opensCursor(this.message);
  }

  sql(): Buffer {
    return this.prepared ? Buffer.from(this.prepared.sql, 'latin1') : this.message.subarray(SQL_AT);
  }

  parameters(): ParameterValue[][] | 'unbound' | undefined {
    if (this.prepared === undefined) return undefined;
    if (!this.executes) return 'unbound';
    const { charset } = this.client.mode;
    return this.prepared.values(this).map((row) => row.map((value) => value && decodeText(value, charset)));
  }

  interrupt(error: SqlError): void {
    this.interruption ??= error;
    this.onInterrupt?.(this.interruption);
  }

  /** Waits for `promise` unless the job is interrupted. `late` disposes of what then arrives. */
  wait<T>(promise: Promise<T>, late?: (value: T) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onInterrupt = reject;
      if (this.interruption) reject(this.interruption);
      promise.then((value) => (this.interruption ? late?.(value) : resolve(value)), reject);
    });
  }
}

/** MySQL 8 reports a SET_VAR hint as a change of state, though it ends with its statement. In a plain read, nothing else can be one. */
export function isReadWithSettings(job: Job): boolean {
  return job.traits.read && !job.opaque && !job.runsCode && /\bset_var\s*\(/i.test(job.sql().toString('latin1'));
}
