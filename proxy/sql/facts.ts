/** What the scanner learns from a statement's bytes. Facts depend on the shape alone, never on a literal. */

/** How the server will read the bytes. Made by `lexMode`, which returns one object per distinct mode. */
export interface LexMode {
  readonly noBackslashEscapes: boolean;
  readonly ansiQuotes: boolean;
  /** `sql_mode=ORACLE` or `MSSQL`: another grammar, in which `BEGIN` opens a block and `[a]` is a name. */
  readonly foreignGrammar: boolean;
  /** Whether `$tag$…$tag$` is a literal, as for the body of a routine in JavaScript. */
  readonly dollarQuotes: boolean;
  /** `character_set_client`. */
  readonly charset: string;
  readonly mariadb: boolean;
  /** As in executable comments: 101119 for 10.11.19. */
  readonly version: number;
  readonly cteNamesIgnoreCase: boolean;
  readonly updateSetsFoundRows: boolean;
  /** How the names of the variables that SET SESSION TRANSACTION assigns begin. */
  readonly transactionPrefix: 'tx' | 'transaction';
}

export type StatementKind =
  | 'select'
  | 'insert'
  | 'replace'
  | 'update'
  | 'delete'
  | 'load'
  | 'call'
  | 'do'
  | 'set'
  | 'use'
  | 'show'
  | 'explain'
  | 'begin'
  | 'commit'
  | 'rollback'
  /** SAVEPOINT, ROLLBACK TO and RELEASE SAVEPOINT. */
  | 'savepoint'
  | 'xa'
  /** CREATE, ALTER, DROP, RENAME and TRUNCATE. */
  | 'ddl'
  | 'lock'
  | 'unlock'
  | 'prepare'
  | 'execute'
  | 'deallocate'
  | 'handler'
  | 'kill'
  /** SHOW WARNINGS, SHOW ERRORS, their COUNT(*) forms, and GET DIAGNOSTICS. */
  | 'diagnostics'
  /** BEGIN NOT ATOMIC, IF, CASE, loops and the like, outside a routine. */
  | 'compound'
  /** EXPLAIN ROUTE and SHOW SHUNT. */
  | 'shunt'
  | 'empty'
  | 'other';

/** Kinds whose expressions are evaluated once and not stored. */
// prettier-ignore
export const EVALUATED: ReadonlySet<StatementKind> = new Set<StatementKind>([
  'select', 'insert', 'replace', 'update', 'delete', 'set', 'do', 'call',
]);

/** Why a statement is not a proven read. */
export type PrimaryCause =
  | 'write'
  | 'locking_read'
  | 'into'
  | 'assignment'
  | 'lock_function'
  | 'sequence'
  | 'stored_function'
  | 'system_variable'
  | 'system_schema'
  /** A built-in whose result or effect belongs to one server or connection: LAST_INSERT_ID(x), UUID_SHORT(). */
  | 'server_function'
  | 'show'
  | 'explain'
  | 'setting'
  | 'transaction'
  | 'batch'
  | 'not_understood';

/** Bits of `Facts.reads`: what a statement asks about its connection. */
export const Reads = {
  /** LAST_INSERT_ID(), @@last_insert_id, @@identity. */
  INSERT_ID: 1,
  /** ROW_COUNT(), GET DIAGNOSTICS. */
  ROW_COUNT: 2,
  FOUND_ROWS: 4,
  /** The `diagnostics` kind, @@warning_count, @@error_count. */
  WARNINGS: 8,
  /** CONNECTION_ID(), @@pseudo_thread_id. */
  CONNECTION_ID: 16,
  /** Any user variable, read or assigned, or a list of them. */
  VARIABLES: 32,
  LAST_GTID: 64,
} as const;

export interface TableName {
  readonly schema: string | undefined;
  readonly name: string;
}

/** A change to state that cannot move between connections. Names of statements and handlers are lower case. */
export type Effect =
  | { readonly type: 'create_temporary' | 'drop_table'; readonly table: TableName }
  | { readonly type: 'rename_table'; readonly table: TableName; readonly to: TableName }
  | { readonly type: 'prepare' | 'deallocate' | 'open_handler' | 'close_handler'; readonly name: string }
  /** LOCK TABLES, FLUSH … WITH READ LOCK or FOR EXPORT; UNLOCK TABLES. */
  | { readonly type: 'lock_tables' | 'unlock_tables' }
  /** BACKUP STAGE START, BACKUP LOCK, LOCK INSTANCE; their ends. */
  | { readonly type: 'lock_backup' | 'unlock_backup' }
  | { readonly type: 'get_lock' | 'release_lock' | 'release_all_locks' }
  /** NEXTVAL in any spelling: LASTVAL is then this connection's. */
  | { readonly type: 'next_value' }
  /** SET PASSWORD, or IDENTIFIED for an account that may exist. */
  | { readonly type: 'set_password' }
  | { readonly type: 'set_global' | 'set_role' | 'set_resource_group' };

/**
 * For a batch, `kind` is the first statement's and every other fact covers them all. The body of a routine, trigger,
 * event or view that is being defined does not run, and adds no facts.
 */
export class FactSheet {
  kind: StatementKind = 'empty';
  /** The kind of each statement; more than one is a batch. */
  kinds: StatementKind[] = [];
  /** Absent for a proven read. Reading `Reads` values or user variables alone does not set it. */
  primaryCause: PrimaryCause | undefined = undefined;
  /** Whether `locking_read` is among its causes, if not the first. */
  locksRows = false;
  /** Tables and views named, without CTE names and DUAL. */
  tables: TableName[] = [];
  /** Every schema named: by a table, a routine, USE, SHOW … FROM, or CREATE, ALTER or DROP DATABASE. */
  schemas: string[] = [];
  /** Whether it depends on the connection's schema: an unqualified table or routine, SHOW TABLES, DATABASE(). */
  usesDefaultSchema = false;
  /** Likewise, but for more than the schema's name. */
  needsSchema = false;
  /** DATABASE(), SCHEMA(). */
  callsDatabase = false;
  /** Whether it opens any table, a derived one included. On MariaDB only such a statement clears the warnings. */
  usesTables = false;
  /**
   * What it does to FOUND_ROWS(): nothing; sets it to the number of rows returned; or sets it to something that only
   * the server knows (SQL_CALC_FOUND_ROWS, an offset, INTO, INSERT … SELECT, SHOW, CALL, a batch).
   */
  foundRows: 'kept' | 'returned' | 'hidden' = 'kept';
  reads = 0;
  /** User variables named, in lower case, without the `@` and quotes. */
  variables: string[] = [];
  /** SET @a, `:=`, INTO @a, an argument of CALL or EXECUTE, a target of LOAD DATA or GET DIAGNOSTICS. */
  assignsVariables = false;
  /** Session system variables that SET assigns, in lower case; `names` for SET NAMES and SET CHARACTER SET. */
  settings: string[] = [];
  /** Whether a statement before the last may change `sql_mode` or the character set, and so what later names are. */
  changesMode = false;
  /** Whether it names a `session_track_…` variable, to read or to set. */
  namesTrackers = false;
  /** Whether it runs code that the scan cannot see: CALL, EXECUTE, a compound statement, a stored function. */
  opaque = false;
  effects: Effect[] = [];
  /** Whether it would commit an open transaction without being COMMIT: DDL, BEGIN, LOCK TABLES, GRANT, … */
  commitsImplicitly = false;
  /** Whether it says READ WRITE or assigns `tx_read_only` or `transaction_read_only`, SET STATEMENT included. */
  liftsReadOnly = false;
  /** Whether it may change which schemas or views exist or who may use them. */
  changesCatalog = false;
  /** Whether it calls a function whose time its shape does not bound: SLEEP, BENCHMARK. */
  mayStall = false;
  /** GRANT, REVOKE, SET PASSWORD, SET DEFAULT ROLE, DDL on a user or role, or a FLUSH of anything but tables. */
  changesAccounts = false;
  /** Any of those that may change more than a password. */
  changesRights = false;
  /** Whether the keyword FROM or TABLE stands anywhere in the text: a check on `usesTables` that needs no grammar. */
  hasFrom = false;
  /** A SET that would mean something else on a replica: it is about transactions, `read_only` or an id. */
  boundToServer = false;
  /** LASTVAL(), PREVIOUS VALUE FOR, `sequence.currval`. */
  readsLastValue = false;
  /** Whether it lists the session's system variables, with SHOW or from a table. */
  listsSettings = false;
  /** SHOW FUNCTION STATUS, SHOW PROCEDURE STATUS. */
  listsRoutines = false;
  /** SHOW STATUS. */
  listsStatus = false;
  /** Whether it reads a system variable that a replica may have set differently. */
  readsServerVariables = false;
  /** The session variables that it reads, if those are all that keeps it from being a proven read. */
  sessionVariables: string[] | undefined = [];
  /** CONVERT_TZ(). */
  convertsZones = false;
  /** XA PREPARE, XA COMMIT, XA ROLLBACK. */
  decidesXa = false;
  /** FLUSH STATUS. */
  resetsCounters = false;
  /** Whether it meets the server's own thread ids, other than in a table of processes. It may compare CONNECTION_ID(). */
  seesThreadIds = false;
  /** SHOW WARNINGS, SHOW ERRORS, GET DIAGNOSTICS CONDITION; `signalled` if it asks for an item that SHOW omits. */
  readsConditions: 'none' | 'listed' | 'signalled' = 'none';
  /** ANALYZE, CHECK, OPTIMIZE or REPAIR TABLE. */
  maintainsTables = false;
  /** DROP DATABASE. */
  dropsSchema = false;
  /** CREATE TABLE without TEMPORARY. */
  createsTable = false;
  /** START TRANSACTION WITH CONSISTENT SNAPSHOT. */
  consistentSnapshot = false;
  /** A hash of the whole folded query, the same for a lone SELECT and for its EXPLAIN or ANALYZE; 0 for all else. */
  queryHash = 0;
}

/** Only the analysis writes to a sheet. */
export type Facts = { readonly [Name in keyof FactSheet]: Readonly<FactSheet[Name]> };

/** Statements that differ only in literals, list lengths, comments and spacing share one Shape while it is cached. */
export interface Shape {
  /** The folded text, without literals or comments, cut to a bounded length: safe for logs. */
  readonly text: string;
  /** The bytes of the whole folded text. */
  readonly size: number;
  readonly facts: Facts;
}

export interface Hints {
  readonly route?: 'primary' | 'replica';
  readonly cluster?: string;
  readonly key?: string;
  readonly noCache?: boolean;
  /** A `shunt:` comment that is none of the above. */
  readonly unknown?: string;
  /** Two comments name different clusters or keys, or only part of a batch names one. */
  readonly ambiguous?: boolean;
}

/** By question: the answer, serialized, or the sentence of the refusal that was met in its place. */
export type Answers = Map<string, Uint8Array | string>;

export interface Scanned {
  readonly shape: Shape;
  readonly hints: Hints | undefined;
  /** For a long text that a thread has read. */
  readonly answers?: Answers;
}

/** Bytes `start` to `end` of a statement. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A use of a value that only the proxy knows. */
export interface ValueCall extends Span {
  readonly value: 'connection_id' | 'row_count' | 'found_rows' | 'last_gtid' | 'database';
}

/** The name given to a GET_LOCK call. */
export type LockName =
  /** SQL that gives the same name when run again at once: literals, user variables and pure built-ins. */
  | { readonly type: 'expression'; readonly sql: Buffer }
  | { readonly type: 'parameter'; readonly index: number }
  | { readonly type: 'unknown' };

/** A single statement that the proxy acts on itself. */
export type Control =
  | { readonly type: 'begin'; readonly access: 'read_only' | 'read_write' | undefined; readonly snapshot: boolean }
  | { readonly type: 'commit' | 'rollback'; readonly chain: boolean | undefined; readonly release: boolean | undefined }
  | { readonly type: 'savepoint' | 'rollback_to' | 'release_savepoint'; readonly name: string }
  | { readonly type: 'use'; readonly schema: string }
  /** `target` is the id's expression. KILL USER and KILL QUERY ID have none. */
  | { readonly type: 'kill'; readonly query: boolean; readonly target: Span | undefined }
  | { readonly type: 'show_warnings'; readonly errorsOnly: boolean; readonly offset: number; readonly limit: number }
  /** `like` is the pattern of SHOW DATABASES LIKE. */
  | { readonly type: 'show_databases'; readonly like: string | undefined }
  | { readonly type: 'show_processlist'; readonly full: boolean }
  /** A SET that assigns the session's `autocommit`; `value` is absent unless all its values are a plain on, or all off. */
  | { readonly type: 'set_autocommit'; readonly value: boolean | undefined }
  | { readonly type: 'explain_route'; readonly statement: Span }
  /** `subject` is the word after SHOW SHUNT, in lower case. */
  | { readonly type: 'show_shunt'; readonly subject: string };
