/** A route and what it is made from. Metrics, logs and EXPLAIN ROUTE all read this one value. */
import type { UserSettings } from '../../config/settings.js';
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

export interface Target {
  readonly cluster: string;
  /** The schema that the server connection should be in, by its name on that cluster. */
  readonly schema: string | undefined;
  /** Places where the text names a sharded schema that has another name on this shard, with what to put there. */
  readonly renames: readonly (Span & { readonly from: string; readonly to: string; readonly sql: Buffer })[];
}

/** What a statement asks of `information_schema`, where there are several clusters. */
export interface CatalogQuestion {
  /** The cluster that has all the schemas that it asks about, if one has. */
  readonly cluster: string | undefined;
  /** Nothing else in the statement needs one cluster in particular. */
  readonly movable: boolean;
}

/** Where a statement goes if no transaction, pin or server state says otherwise. */
export type Route =
  | {
      readonly type: 'one';
      readonly target: Target;
      readonly role: Role;
      readonly reason: Reason;
      readonly group: string | undefined;
      /** Nothing ties it to `target.cluster` (SET, SELECT 1, COMMIT): an open transaction may take it instead. */
      readonly anywhere: boolean;
      readonly catalog?: CatalogQuestion;
    }
  /** DDL on a sharded schema. */
  | { readonly type: 'every_shard'; readonly targets: readonly Target[] }
  | { readonly type: 'refused'; readonly refusal: Refusal };
