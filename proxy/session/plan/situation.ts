/** All that bears on a statement's place once its cluster is known. */
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import type { Reason } from '../../routing/route.js';
import { Refusal } from '../../wire/errors.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { Dated, Site } from '../state/footprints.js';
import type { Routed } from '../state/statement.js';
import { LEFT_BEHIND } from '../state/unsaved.js';
import { clusterOf, type Transaction } from '../transaction/transaction.js';
import { cacheKeyOf, holds } from './cache.js';
import { glimpsedBy, needOf, type Read, waitForCommit } from './freshness.js';
import { readsUnlogged } from './gaps.js';
import { guardHiddenCopies } from './shard-writes.js';
import { pastSnapshot } from './snapshot.js';
import { raisedStatus, standsAlone } from './split.js';
import { zonesOf } from './zones.js';
import { type History, type Need, type Placement, type Plan, refuse, type Wait } from './types.js';
import { settingsOn } from './unique-ids.js';

export class Situation implements Read, Site {
  readonly schema: string | undefined;
  readonly detached: boolean;
  readonly user = this.session.state.user.name;
  readonly renames = this.statement.route.target.renames;
  readonly footprint: Dated | undefined = undefined;
  /** `plain` for tables, and for views that any server can serve. */
  readonly views: 'plain' | 'opaque' | 'unknown' = 'unknown';
  readonly opaque: boolean;
  /** It is in a transaction that splits. */
  readonly splits = this.transaction.type !== 'none' && this.transaction.terms.splits;
  /** It may run as in `Run`, unless it has to use the `binding` after all. */
  readonly standalone: boolean;
  /** Some commit is under way, which the session may have seen. */
  readonly unsettled = this.cluster.tracking.commits.all.size > 0;
  /** Present if the cache may answer it. */
  readonly cacheKey: string | undefined = undefined;
  private needed: Need | undefined = undefined;

  /** `holder` has all that the statement needs, and stays in its schema and its transaction. */
  constructor(
    readonly statement: Routed,
    readonly session: Session,
    readonly history: History,
    readonly transaction: Transaction,
    readonly cluster: Cluster,
    readonly binding: Lease | undefined,
    holder: Lease | undefined,
  ) {
    const { target, anywhere } = statement.route;
    this.schema = holder || history.schemaless || target.cluster !== cluster.name ? undefined : target.schema;
    // Named locks live on one server, whatever the transaction.
    const locks = statement.traits.usesNamedLocks && anywhere && session.context.severalClusters;
    this.detached = statement.detached || (holder ? !holder.member : locks && cluster.name !== clusterOf(transaction));
    const { footprints, readsViews, mayWrite } = statement.traits;
    if (footprints && statement.runs && (readsViews || mayWrite || cluster.tracksRows))
      this.footprint = history.footprint ?? footprints.find(statement, this, statement.arrivedAt);
    if (!statement.runs) this.views = 'plain';
    else if (readsViews && this.footprint) this.views = this.footprint.opaque ? 'opaque' : 'plain';
    this.opaque = statement.facts.opaque || this.views === 'opaque' || history.primaryOnly === 'hidden_write';
    this.standalone = session.state.user.transaction_reads === 'replicas' && !holder && standsAlone(this);
    if (session.context.cache && (this.standalone || !binding) && !this.sessionReason && !this.statementReason)
      this.cacheKey = readsUnlogged(this) ? undefined : cacheKeyOf(this);
  }

  /** As `needOf`. */
  get need(): Need {
    return (this.needed ??= needOf(this));
  }

  /** As `zonesOf`. */
  get zones(): readonly string[] | undefined {
    return zonesOf(this.statement, this.session.state, this.cluster.name);
  }

  /** Why the session's reads stay on the primary, unless a transaction's reader serves them. */
  get sessionReason(): Reason | undefined {
    const { state } = this.session;
    const inTransaction = this.transaction.type !== 'none' || !state.autocommit || state.nextTransactionSql !== '';
    if (inTransaction && !this.standalone) return 'transaction';
    return state.readsUncommitted ? 'setting' : undefined;
  }

  /** Why this read does, whatever the replicas' state. */
  get statementReason(): Reason | undefined {
    const { facts, traits, runs, route } = this.statement;
    const { state, leases } = this.session;
    if (state.explained === facts.queryHash && runs && traits.readsViews && route.reason === 'read') return 'explained';
    const left = facts.reads === 0 ? undefined : leases.having(facts.reads & LEFT_BEHIND);
    if (left?.cluster === this.cluster && !left.replica && this.transaction.type === 'none') return 'last_statement';
    return this.views === 'opaque' ? 'view' : this.history.primaryOnly;
  }

  /** The cache's answer, or the step that will tell whether it holds. */
  fromCache(key: string): Plan | undefined {
    const { session, cluster, history } = this;
    const result = session.context.cache?.peek(key);
    if (result === undefined || !holds(result, this, this.statement.arrivedAt)) return undefined;
    if (session.state.user.read_consistency !== 'cluster' || history.caughtUp)
      return { type: 'cached', key, result, raises: raisedStatus(this) };
    return history.caughtUp === undefined ? { type: 'catch_up', cluster } : undefined;
  }

  /** At level `cluster`, the journal can tell which of the primary's writes it needs. */
  get mustCatchUp(): boolean {
    const { settings, replicas } = this.cluster;
    return (
      this.need === 'current' && settings.keeps_journal && replicas.allMeasured && this.history.caughtUp === undefined
    );
  }

  /** A commit that the session may have seen soon has its mark. If it takes long, only the primary's position will do. */
  wait(what: Wait['for'], barred: readonly Server[] = []): Plan {
    const { cluster, statement } = this;
    const pending = what === 'replica' ? glimpsedBy(this) : undefined;
    const need = pending ? 'current' : this.need;
    const { group } = statement.route;
    if (what === 'replica' && this.mustCatchUp) return { type: 'catch_up', cluster };
    return (pending && waitForCommit(pending)) ?? { type: 'wait', for: what, cluster, need, group, barred };
  }

  held(lease: Lease, reason: Reason): Plan {
    return this.on(lease.server, lease.replica, reason, lease);
  }

  /** A session that holds a connection to the server never waits for a second. A reader's cannot write, though. */
  on(server: Server, replica: boolean, reason: Reason, required?: Lease): Plan {
    const { statement, session, history, opaque, views, footprint } = this;
    const lease = required ?? session.leases.on(server, this.splits ? this.transaction.reader : undefined);
    if (lease?.state.type === 'saving') return { type: 'save', lease };
    const settings = replica ? undefined : settingsOn(server, statement, session.state);
    if (settings instanceof Refusal) return refuse(settings);
    const { shards } = statement.route.target;
    const hidden = shards && footprint && statement.traits.mayWrite && guardHiddenCopies(shards, footprint);
    if (hidden) return refuse(hidden);
    const open = this.transaction.type !== 'none';
    const standalone = this.standalone && !lease?.member;
    // A transaction that splits can do without its reader.
    const spare = this.splits && replica && lease?.member && !lease.cursors && statement.traits.repeatable && !opaque;
    const described = footprint && !(footprint.provisional && this.splits && !replica);
    const fresh = !lease?.held || spare === true;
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
      need: !replica ? 0 : history.foundCurrent && history.found === server ? 'current' : this.need,
      inspects: described || !statement.traits.usesRows ? undefined : this.purposeOn(replica, lease),
      footprint,
      statement,
      schema: this.schema,
      pastSnapshot: this.splits && !replica && !this.detached ? pastSnapshot(this) : undefined,
      cacheKey: lease?.member ? undefined : this.cacheKey,
      nextTransactionSql: lease?.member || standalone ? '' : session.transaction.characteristics,
      settings,
      standIns: history.standIns,
      detached: this.detached || standalone,
      standalone,
      raises: this.splits && (standalone || replica) ? raisedStatus(this, !standalone) : 0,
      // Without BEGIN, it takes a table to start a transaction.
      opensReader:
        replica &&
        !required &&
        (open ? !standalone : reason === 'read_only_transaction' && statement.facts.tables.length > 0),
      opaque,
      runsCode: statement.runs && (opaque || (statement.traits.mayRunCode && views !== 'plain')),
    };
  }

  /** Why the server is to be asked about the statement's tables, if it is. */
  private purposeOn(replica: boolean, lease: Lease | undefined): Placement['inspects'] {
    const { traits, runs } = this.statement;
    if (this.history.inspected || !runs) return undefined;
    // On a held connection the statement has nowhere else to go, unless its transaction splits.
    if (traits.readsViews && !lease?.held && (replica || this.transaction.type === 'none')) return 'route';
    // Another connection would be asked about a temporary table again and again, and never find it.
    const hidden = lease?.pinReasons.includes('temporary_table');
    const mayLack = replica && lease?.server.gaps !== undefined;
    if (traits.readsViews && (this.splits || mayLack) && !hidden) return 'route';
    return (this.cluster.tracksRows || traits.mayWrite) && !replica && !hidden ? 'changes' : undefined;
  }
}
