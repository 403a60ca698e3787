/** Everything that a plain server would keep for a session. A reset or a change of user makes a new one. */
import type { UserSettings } from '../../config/settings.js';
import { NO_USER_VARIABLES, type Setup, Stamps } from '../backend/connection.js';
import type { Defaults } from '../backend/prime.js';
import { ISOLATION, type Value, Variables } from '../backend/variables.js';
import type { ClientView } from '../routing/route.js';
import type { LexMode } from '../sql/facts.js';
import { Status } from '../wire/constants.js';
import type { SqlError } from '../wire/errors.js';
import type { Admitted } from './admission.js';
import type { Context } from './context.js';
import { NO_WARNINGS, type Warnings } from './state/diagnostics.js';
import type { Job } from './statement/job.js';
import { Leases } from './state/leases.js';
import type { Link } from './link.js';
import { type Manner, profileOf } from './profiles.js';
import { modeOf, Seat } from './state/seat.js';
import { Statements } from './prepared/statements.js';
import { Trackers } from './state/trackers.js';
import type { Transaction } from './transaction/transaction.js';
import { textOf } from './state/user-variables.js';

/** The session that a client's state belongs to. */
export interface Host {
  readonly id: number;
  readonly context: Context;
  readonly link: Link;
  /** Ends the client's connection, because state that it counts on is gone. An error would say that nothing was done, so it is not sent where that is unknown. */
  terminate(error: SqlError, manner?: 'silently'): void;
  /** The job's reply is out, and the next command may run. */
  finish(job: Job): void;
}

export class Client implements ClientView, Manner {
  user: UserSettings;
  capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
  readonly context: Context;
  readonly defaults: Defaults;
  readonly leases = new Leases();
  transaction: Transaction | undefined;
  /** The statement that is on its way to a server, or on one. */
  running: Job | undefined;
  /** A reset has replaced it, or the client has gone. */
  ended = false;

  // Replayable state.
  schema: string | undefined;
  /** The system variables that it has set. */
  variables = Variables.NONE;
  /** The session's `transaction_read_only`. */
  readOnly: boolean;
  /** As in `Setup`. */
  next = '';
  trackers: Trackers;
  userVariables = NO_USER_VARIABLES;

  // Derived from the above.
  effective!: Variables;
  mode!: LexMode;
  autocommit = true;
  /** Only the primary has the rows of open transactions. */
  readsUncommitted = false;
  routeVariable: string | undefined;
  clusterVariable: string | undefined;

  // Left by earlier statements. Each holds unless a lease has a newer, unsaved value.
  insertId = '0';
  rowCount = 0;
  foundRows = 0;
  /** FOUND_ROWS() was asked for with SQL_CALC_FOUND_ROWS or the like, so that a routine may be about to read it. */
  foundRowsCalculated = false;
  warnings: Warnings = NO_WARNINGS;
  /** The unsaved warnings are stand-ins for `warnings`, and tell only whether a routine has cleared them. */
  warningsRemade = false;
  /** The shape of its latest EXPLAIN. The statement itself then runs on the server whose plan the client has seen. */
  explained: string | undefined;
  readonly stamps = new Stamps(-1);
  /** Bits of `Left`: values that went with a connection before they were saved. */
  lost = 0;
  /** Sequences whose LASTVAL went likewise. */
  lostSequences: Set<string> | undefined;

  readonly seats: Seat[] = [];
  private ownStatements: Statements | undefined;

  constructor(
    readonly host: Host,
    manner: Manner,
    admitted: Admitted,
  ) {
    this.user = manner.user;
    this.capabilities = manner.capabilities;
    this.mariaCapabilities = manner.mariaCapabilities;
    this.collation = manner.collation;
    this.context = host.context;
    this.defaults = admitted.defaults;
    this.schema = admitted.schema;
    this.readOnly = admitted.defaults.readOnly;
    this.trackers = Trackers.of(admitted.defaults);
    this.seat(admitted.cluster).settle(this.defaults, this.defaults, this.variables);
    this.derive();
  }

  /** The status flags for a reply that the proxy makes itself. */
  get status(): number {
    const { mode } = this;
    return (
      (this.autocommit ? Status.AUTOCOMMIT : 0) |
      (mode.noBackslashEscapes ? Status.NO_BACKSLASH_ESCAPES : 0) |
      (mode.ansiQuotes && mode.mariadb ? Status.ANSI_QUOTES : 0) |
      (this.transaction?.status ?? 0)
    );
  }

  get statements(): Statements {
    return (this.ownStatements ??= new Statements(this));
  }

  /** The cluster whose defaults it logged in with. */
  get homeSeat(): Seat {
    return this.seats[0];
  }

  seat(cluster: string): Seat {
    const { seats } = this;
    for (let i = 0; i < seats.length; i++) if (seats[i].cluster === cluster) return seats[i];
    const seat = new Seat(cluster, profileOf(this, cluster));
    seats.push(seat);
    return seat;
  }

  setup(
    seat: Seat,
    schema: string | undefined,
    replica: boolean,
    next = this.transaction?.characteristics ?? this.next,
  ): Setup {
    const guarded = replica || this.user.read_only;
    return {
      profile: seat.profile,
      schema,
      variables: seat.variables,
      readOnly: guarded || this.readOnly,
      next: guarded && next !== '' ? next.replace(/ ?SET TRANSACTION READ WRITE;/, '') : next,
    };
  }

  setVariables(changes: Iterable<readonly [string, Value | undefined]>): void {
    this.variables = this.variables.with(changes);
    this.derive();
  }

  setUserVariables(userVariables: ReadonlyMap<string, string>): void {
    this.userVariables = userVariables;
    this.routeVariable = textOf(userVariables.get('shunt_route'));
    this.clusterVariable = textOf(userVariables.get('shunt_cluster'));
  }

  /** After a change of the user's settings, the capabilities or a role. */
  renewProfiles(): void {
    for (const seat of this.seats) seat.profile = profileOf(this, seat.cluster, seat.role);
  }

  private derive(): void {
    for (const seat of this.seats) seat.variables = seat.base && this.variables.over(seat.base);
    const effective = (this.effective = this.variables.over(this.defaults.variables));
    this.mode = modeOf(effective, this.defaults);
    this.autocommit = effective.get('autocommit') === '1';
    this.readsUncommitted = effective.get(ISOLATION) === 'READ-UNCOMMITTED';
  }
}
