/** One run of a statement on a connection: what is decided for it beforehand, and what has come of it. */
import type { Setup } from '../../backend/connection.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import type { Variables } from '../../backend/variables.js';
import { hasSetVarHint } from '../../sql/details.js';
import type { Span } from '../../sql/facts.js';
import type { SqlError } from '../../wire/errors.js';
import type { Alias } from '../state/aliases.js';
import type { Dated } from '../state/footprints.js';
import type { Routed } from '../state/statement.js';
import type { Lease } from './lease.js';

/** SQL to put in the place of some of a statement's bytes. A column may be named after one that is a value. */
export type Edit = Span & { readonly sql: Buffer; readonly isValue?: boolean };

export interface Run {
  readonly statement: Routed;
  /** By its name on the cluster. Absent if the connection may stay in the one that it has. */
  readonly schema: string | undefined;
  /** As in `Setup`. A connection that is in the transaction already keeps its own. */
  readonly nextTransactionSql: string;
  /** System variables that it runs with in place of the session's. */
  readonly settings: Variables | undefined;
  /** What the proxy has gathered for tables and variables that its server would give wrongly. */
  readonly standIns: readonly Edit[] | undefined;
  /** Absent if the catalogue cannot tell, or lacks one of its tables. */
  readonly footprint: Dated | undefined;
  /** The mark that a replica had to have; `current` is all that the primary had committed by then. */
  readonly need: number | 'current';
  /** It neither starts nor joins a transaction. */
  readonly detached: boolean;
  /** It is a read that runs in autocommit, although its session is in a transaction or has autocommit off. */
  readonly standalone: boolean;
  /** The status flags of a transaction that splits, if it is that one's first use of a table and no primary will show it. */
  readonly raises: number;
  /** It opens the transaction's connection to a replica. */
  readonly opensReader: boolean;
  /** It may run code that the scan cannot see: by its facts, or behind a view. */
  readonly opaque: boolean;
  /** That, or triggers and unknown views, may read and change the client's variables. */
  readonly runsCode: boolean;
}

/** The status flags and the schema after it are the connection's. */
export interface Outcome {
  readonly run: Run;
  readonly lease: Lease;
  /** What an execute or a fetch ran on. */
  readonly copy: ServerStatement | undefined;
  readonly aliases: readonly Alias[];
  readonly error: SqlError | undefined;
  readonly warned: boolean;
  /** What ROW_COUNT() gives after it, and the rows of its last result. */
  readonly rowCount: number;
  readonly rows: number;
  /** The last id other than 0 that an OK of it gave. */
  readonly insertId: number;
  /** What the trackers have reported. */
  readonly stateChanged: boolean;
  readonly reported: ReadonlyMap<string, string> | undefined;
  /** As they were when it was sent: the connection's flags and schema, and the mark that its server had reached. */
  readonly statusBefore: number;
  readonly lockedBefore: boolean;
  readonly schemaBefore: string | undefined;
  readonly reached: number;
}

/** The session's `setup`, with the statement's own `settings`. */
export const withSettings = (setup: Setup, settings: Variables | undefined): Setup =>
  settings && setup.variables ? { ...setup, variables: settings.over(setup.variables) } : setup;

/** Whether a stored routine may run, also for a view or a trigger. Only triggers that call none leave `targets`. */
export const mayRunRoutine = ({ runsCode, opaque, footprint }: Run): boolean =>
  runsCode && (opaque || !footprint || footprint.opaque || !(footprint.selfContained || footprint.targets));

/** MySQL 8 reports a SET_VAR hint as a change of state, though it ends with its statement. In a plain read, nothing else can be one. */
export const isReadWithSettings = ({ statement, runsCode }: Run): boolean =>
  statement.traits.read && !runsCode && hasSetVarHint(statement.sql(), statement.mode);
