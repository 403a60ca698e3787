/** A route and what it is made from. Metrics, logs and EXPLAIN ROUTE all read this one value. */
import type { ShardedSchema, UserSettings } from '../../config/settings.js';
import type { Variables } from '../backend/variables.js';
import type { LexMode, PrimaryCause, Scanned, Span } from '../sql/facts.js';
import type { Refusal } from '../wire/errors.js';

export type Role = 'primary' | 'replica';

export type Reason =
  | PrimaryCause
  | 'read'
  | 'read_only_transaction'
  | 'cached'
  | 'hint'
  | 'variable'
  | 'rule'
  | 'user'
  | 'pinned'
  /** It asks for what the previous statement left on a connection. */
  | 'last_statement'
  /** A view that calls a stored function or depends on the connection. */
  | 'view'
  /** A replica refused it as a write. */
  | 'hidden_write'
  /** The client has just asked the primary for its plan. */
  | 'explained'
  /** No replica is known to convert times as the primary does. */
  | 'time_zone'
  /** A filter, or Galera, keeps the writes to one of its tables from every replica. */
  | 'not_replicated'
  | 'replica_behind'
  | 'no_replica'
  /** It failed on a replica for a cause that the primary may not share. */
  | 'replica_failed';

/** What routing needs to know of a client. */
export interface ClientView {
  readonly user: UserSettings;
  /** As the client knows it: a sharded schema by its logical name. */
  readonly schema: string | undefined;
  readonly mode: LexMode;
  /** The system variables that the client has set. */
  readonly variables?: Variables;
  /** `@shunt_route` and `@shunt_cluster`, unchecked. */
  readonly routeVariable: string | undefined;
  readonly clusterVariable: string | undefined;
}

/** How a client's text is to be read. */
export type TextView = Pick<ClientView, 'schema' | 'mode'>;

/** A bound parameter as a shard key: its text, `null` for NULL, `undefined` for a type that cannot be a key. */
export type ParameterValue = string | null | undefined;

export interface Routable extends Scanned {
  /** Lent. Only statements on a sharded schema or on the catalogue have it read. */
  sql(): Buffer;
  /**
   * The parameters of the first row, or the `wanted` ones of each row of a bulk execute. Absent for text; `'unbound'`
   * while being prepared.
   */
  parameters(wanted?: ReadonlySet<number>): ParameterValue[][] | 'unbound' | undefined;
}

export interface ChosenShard {
  readonly sharded: ShardedSchema;
  /** Into its `shards`. */
  readonly index: number;
}

export interface Target {
  readonly cluster: string;
  /** The schema that the server connection should be in, by its name on that cluster. */
  readonly schema: string | undefined;
  /** Places where the text names a sharded schema that has another name on this shard, with what to put there. */
  readonly renames: readonly (Span & { readonly from: string; readonly to: string; readonly sql: Buffer })[];
  /** One for each sharded schema that the statement uses. */
  readonly shards?: readonly ChosenShard[];
}

/** What a statement asks of `information_schema`, where there are several clusters. */
export interface CatalogQuestion {
  /** The cluster that has all the schemas that it asks about, if one has. */
  readonly cluster: string | undefined;
  /** Nothing else in the statement needs one cluster in particular. */
  readonly movable: boolean;
}

export interface OneRoute {
  readonly type: 'one';
  readonly target: Target;
  readonly role: Role;
  readonly reason: Reason;
  readonly group: string | undefined;
  /** Nothing ties it to `target.cluster` (SET, SELECT 1, COMMIT): an open transaction may take it instead. */
  readonly anywhere: boolean;
  readonly catalog?: CatalogQuestion;
}

/** One SELECT, each of whose rows before grouping is made from the rows of one key, and on that key's shard alone. */
export interface ReadSpread {
  readonly type: 'read';
  /**
   * The ways in which the outer query can name a column that holds that key and is never NULL, in lower case and without
   * quotes: `uid`, `o.uid`.
   */
  readonly keyColumns: readonly string[];
  /**
   * The first table of the outer FROM is a derived one that ends in LIMIT, as ORMs write a page with its children. The
   * above holds once each shard is told which of its rows are on that page.
   */
  readonly paged: boolean;
  /** The statement only counts the rows of a query, as in `Counting`. All the above is about that query. */
  readonly counted: boolean;
}

/** How a statement is spread over its shards. */
export type Spread =
  | ReadSpread
  /** Each shard changes its own rows by the same text: UPDATE, DELETE, or an INSERT … SELECT that keeps the key. */
  | { readonly type: 'change' }
  /** Each shard gets its own rows of an INSERT or REPLACE. `column` is the place of the key in each row. */
  | { readonly type: 'rows'; readonly column: number }
  /** Each shard makes the same change to its copy of a `copied` table. */
  | { readonly type: 'copies' };

export interface AcrossShards {
  readonly type: 'across_shards';
  readonly schema: ShardedSchema;
  readonly spread: Spread;
  /** One for each shard that it needs, in the shards' order. */
  readonly routes: readonly OneRoute[];
}

/** Where a statement goes if no transaction, pin or server state says otherwise. */
export type Route =
  | OneRoute
  | AcrossShards
  /** DDL on a sharded schema. */
  | { readonly type: 'every_shard'; readonly targets: readonly Target[] }
  | { readonly type: 'refused'; readonly refusal: Refusal };
