/** All that a plain server would keep for a session, and that can be given to any connection. */
import type { UserSettings } from '../../../config/settings.js';
import { NO_USER_VARIABLES, type Setup } from '../../backend/connection.js';
import type { Defaults } from '../../backend/contracts.js';
import { ISOLATION, type Value, Variables } from '../../backend/variables.js';
import type { ClientView } from '../../routing/route.js';
import type { LexMode } from '../../sql/facts.js';
import { Status } from '../../wire/constants.js';
import { ClusterState, modeOf } from './cluster-state.js';
import { Diagnostics } from './diagnostics.js';
import type { ClientOptions } from './profiles.js';
import { Trackers } from './trackers.js';

/** What a server has given a login. */
export interface Admitted {
  readonly cluster: string;
  readonly defaults: Defaults;
  readonly schema: string | undefined;
}

export class SessionState implements ClientView, ClientOptions {
  user: UserSettings;
  capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
  readonly defaults: Defaults;
  /** The first is the one whose defaults it logged in with. */
  readonly clusters: ClusterState[] = [];
  readonly diagnostics = new Diagnostics();
  /** A reset has replaced it, or the client has gone. */
  ended = false;

  schema: string | undefined;
  /** The system variables that the client has set. */
  variables = Variables.NONE;
  userVariables = NO_USER_VARIABLES;
  /** `transaction_read_only`. */
  readOnly: boolean;
  /** As in `Setup`. */
  nextTransactionSql = '';
  trackers: Trackers;
  /** The hash of the query that it has just explained, which then runs on the server whose plan the client has seen. */
  explained: number | undefined = undefined;

  /** The cluster whose position it has read, or which it has locked for a backup, while it was in no schema. */
  backsUp: string | undefined = undefined;

  // Derived from the variables.
  effective = Variables.NONE;
  mode!: LexMode;
  autocommit = true;
  /** Only the primary has the rows of open transactions. */
  readsUncommitted = false;
  routeVariable: string | undefined = undefined;
  clusterVariable: string | undefined = undefined;

  constructor(options: ClientOptions, { cluster, defaults, schema }: Admitted) {
    this.user = options.user;
    this.capabilities = options.capabilities;
    this.mariaCapabilities = options.mariaCapabilities;
    this.collation = options.collation;
    this.defaults = defaults;
    this.schema = schema;
    this.readOnly = defaults.readOnly;
    this.trackers = Trackers.of(defaults);
    this.on(cluster).adopt(defaults, defaults, this.variables);
    this.derive();
  }

  /** Its share of the status flags. */
  get status(): number {
    const { mode } = this;
    return (
      (this.autocommit ? Status.AUTOCOMMIT : 0) |
      (mode.noBackslashEscapes ? Status.NO_BACKSLASH_ESCAPES : 0) |
      (mode.ansiQuotes && this.defaults.dialect.flagsAnsiQuotes ? Status.ANSI_QUOTES : 0)
    );
  }

  on(name: string): ClusterState {
    for (const cluster of this.clusters) if (cluster.name === name) return cluster;
    return this.clusters[this.clusters.push(new ClusterState(name, this)) - 1];
  }

  /** Absent for a cluster that the session has not used yet. */
  of(cluster: string): ClusterState | undefined {
    return this.clusters.find(({ name }) => name === cluster);
  }

  /** Absent if it is the default of a cluster that the session has not used yet. */
  variableOn(cluster: string, name: string): Value | undefined {
    for (const each of this.clusters) if (each.name === cluster && each.variables) return each.variables.get(name);
    return this.variables.get(name);
  }

  /** A replica's connection is a read-only session, and so is any of a `read_only` user. */
  setup(cluster: ClusterState, schema: string | undefined, replica: boolean, next: string, standalone = false): Setup {
    const { profile } = cluster;
    const variables = standalone ? cluster.standaloneVariables : cluster.variables;
    const guarded = replica || this.user.read_only;
    const nextTransactionSql = guarded && next !== '' ? next.replace(/ ?SET TRANSACTION READ WRITE;/, '') : next;
    return { profile, schema, variables, readOnly: guarded || this.readOnly, nextTransactionSql };
  }

  /** For the values from which nothing is derived. */
  set(
    values: Partial<Pick<this, 'schema' | 'readOnly' | 'nextTransactionSql' | 'trackers' | 'explained' | 'backsUp'>>,
  ): void {
    Object.assign(this, values);
  }

  setVariables(changes: Iterable<readonly [string, Value | undefined]>): void {
    this.replaceVariables(this.variables.with(changes));
  }

  /** All that the client has set. */
  replaceVariables(variables: Variables): void {
    this.variables = variables;
    this.derive();
  }

  setUserVariables(userVariables: ReadonlyMap<string, string>): void {
    this.userVariables = userVariables;
    this.routeVariable = textOf(userVariables.get('shunt_route'));
    this.clusterVariable = textOf(userVariables.get('shunt_cluster'));
  }

  setOptions(options: Partial<Pick<ClientOptions, 'user' | 'capabilities'>>): void {
    Object.assign(this, options);
    for (const cluster of this.clusters) cluster.setProfile(this);
  }

  end(): void {
    this.ended = true;
  }

  private derive(): void {
    for (const cluster of this.clusters) cluster.setVariables(this.variables);
    const effective = (this.effective = this.variables.over(this.defaults.variables));
    this.mode = modeOf(effective, this.defaults);
    this.autocommit = effective.get('autocommit') === '1';
    this.readsUncommitted = effective.get(ISOLATION) === 'READ-UNCOMMITTED';
  }
}

/** The text of a saved user variable; nothing for NULL. */
function textOf(sql: string | undefined): string | undefined {
  if (sql === undefined || /^(CAST\()?NULL/.test(sql)) return undefined;
  const hex = /X'(\w*)'/.exec(sql)?.[1];
  return hex === undefined ? /-?[\d.]+/.exec(sql)?.[0] : Buffer.from(hex, 'hex').toString().replaceAll('\0', '');
}
