/** All that bears on a statement's place once its cluster is known. */
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import type { Reason } from '../../routing/route.js';
import { tablesOf } from '../lease/inspect-views.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { LEFT_BEHIND } from '../state/unsaved.js';
import type { Verdict } from '../state/views.js';
import { clusterOf, type Transaction } from '../transaction/transaction.js';
import { zonesOf } from './zones.js';
import type { History, Need, Plan, Wait } from './types.js';

export class Situation {
  readonly schema: string | undefined;
  readonly detached: boolean;
  readonly views: Verdict['kind'];
  readonly opaque: boolean;

  /** `holder` has all that the statement needs, and stays in its schema and its transaction. */
  constructor(
    readonly statement: Routed,
    readonly session: Session,
    readonly history: History,
    readonly transaction: Transaction,
    readonly cluster: Cluster,
    holder: Lease | undefined,
  ) {
    const { target, anywhere } = statement.route;
    this.schema = holder || history.schemaless || target.cluster !== cluster.name ? undefined : target.schema;
    // Named locks live on one server, whatever the transaction.
    const locks = statement.traits.usesNamedLocks && anywhere && session.context.severalClusters;
    this.detached = statement.detached || (holder ? !holder.member : locks && cluster.name !== clusterOf(transaction));
    this.views = statement.runs ? (history.views ?? this.lookUpViews()) : 'plain';
    this.opaque = statement.facts.opaque || this.views === 'opaque' || history.primaryOnly === 'hidden_write';
  }

  /** The mark that a replica must have reached to serve it. */
  get need(): Need {
    const { state } = this.session;
    const level = state.user.read_consistency;
    const anyWillDo = this.statement.traits.readsNoData && !this.opaque && this.transaction.type === 'none';
    if (level === 'none' || anyWillDo) return 0;
    return level === 'proxy' ? this.cluster.mark : level === 'cluster' ? 'current' : state.markOn(this.cluster.name);
  }

  /** As `zonesOf`. */
  get zones(): readonly string[] | undefined {
    return zonesOf(this.statement, this.session.state, this.cluster.name);
  }

  /** Why the session's reads stay on the primary, unless they are a read-only transaction's. */
  get sessionReason(): Reason | undefined {
    const { state } = this.session;
    if (this.transaction.type !== 'none' || !state.autocommit || state.nextTransactionSql !== '') return 'transaction';
    return state.readsUncommitted ? 'setting' : undefined;
  }

  /** Why this read does, whatever the replicas' state. */
  get statementReason(): Reason | undefined {
    const { facts, traits, runs, route } = this.statement;
    const { state, leases } = this.session;
    if (state.explained === facts.queryHash && runs && traits.views && route.reason === 'read') return 'explained';
    const left = facts.reads === 0 ? undefined : leases.having(facts.reads & LEFT_BEHIND);
    if (left?.cluster === this.cluster && !left.replica && this.transaction.type === 'none') return 'last_statement';
    return this.views === 'opaque' ? 'view' : this.history.primaryOnly;
  }

  wait(what: Wait['for'], barred: readonly Server[] = []): Wait {
    const { cluster, need, statement } = this;
    return { type: 'wait', for: what, cluster, need, group: statement.route.group, barred };
  }

  held(lease: Lease, reason: Reason): Plan {
    return this.on(lease.server, lease.replica, reason, lease);
  }

  /** A session that holds a connection to the server never waits for a second. */
  on(server: Server, replica: boolean, reason: Reason, required?: Lease): Plan {
    const { statement, session, opaque, views } = this;
    const lease = required ?? session.leases.on(server);
    if (lease?.state.type === 'saving') return { type: 'save', lease };
    const fresh = !lease?.held;
    const open = this.transaction.type !== 'none';
    return {
      type: 'server',
      pooled: fresh && !required,
      session,
      lease,
      cluster: this.cluster,
      server,
      role: replica ? 'replica' : 'primary',
      reason,
      fresh,
      need: replica ? this.need : 0,
      // On a held connection the statement has nowhere else to go, and a temporary table may hide the name.
      inspects: views === 'unknown' && fresh && statement.traits.views !== undefined && (replica || !open),
      statement,
      schema: this.schema,
      nextTransactionSql: lease?.member ? '' : session.transaction.characteristics,
      standIns: this.history.standIns,
      detached: this.detached,
      // Without BEGIN, it takes a table to start a transaction.
      opensReader: reason === 'read_only_transaction' && !required && (open || statement.facts.tables.length > 0),
      opaque,
      runsCode: statement.runs && (opaque || (statement.traits.mayRunCode && views !== 'plain')),
    };
  }

  private lookUpViews(): Verdict['kind'] {
    const { traits, route, arrivedAt } = this.statement;
    if (traits.views === undefined) return 'unknown';
    const { views } = this.session.context;
    const scope = { user: this.session.state.user.name, cluster: this.cluster.name, schema: this.schema };
    if (route.target.renames.length === 0) return traits.views.get(views, scope, arrivedAt);
    return views.verdict(tablesOf(this.statement, this.schema), scope, arrivedAt).kind;
  }
}
