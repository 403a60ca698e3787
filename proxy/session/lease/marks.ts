/** Raising a cluster's mark for a write, before the client hears of that write. */
import { EVERYTHING } from '../../cluster/ledger.js';
import { Status } from '../../wire/constants.js';
import type { Ok } from '../../wire/ok.js';
import { unknownWrite } from '../client/peers.js';
import { Unsaved } from '../state/unsaved.js';
import type { Lease } from './lease.js';
import type { Outcome, Run } from './run.js';

export function noteWrite(
  { owner, cluster, clusterState, log }: Lease,
  gtid: string | undefined,
  unlogged = false,
): void {
  const { tracking } = cluster;
  // A write that no statement accounts for may be any.
  const changes = log && !log.empty ? tracking.vouch(log.at(tracking.catalog.epoch)) : EVERYTHING;
  clusterState.noteWrite(cluster.noteWrite(gtid, unlogged, changes));
  if (gtid !== undefined) {
    clusterState.noteGtid(gtid);
    owner.state.diagnostics.regain(Unsaved.LAST_GTID);
  }
  owner.client.link.output.holdUntil(
    owner.context.peers.share({ type: 'write', cluster: cluster.name, gtid, unlogged, changes }),
  );
}

/** A commit on the lease, or something that may have been one, has brought no GTID. */
export function noteUnknownWrite(lease: Lease, binlogToggled = false): void {
  const unlogged = binlogToggled || (lease.unsaved.pins?.has('session_setting', 'sql_log_bin') ?? false);
  // No replica will ever have what this client wrote.
  if (unlogged) lease.unsaved.pin().set('session_setting', 'unlogged writes');
  if (lease.connection.dialect.lastGtid) lease.unsaved.add(Unsaved.LAST_GTID);
  noteWrite(lease, undefined, unlogged);
}

/**
 * A connection has broken under what may have been a commit, and its client may come back to look. If the primary is gone
 * there is no mark, since it would keep reads off the replicas for a write that nobody was promised.
 */
export function noteLostWrite({ owner, cluster }: Lease): void {
  const note = async (): Promise<void> => {
    if (await cluster.primaryAnswers()) await owner.context.publish(unknownWrite(cluster.name));
  };
  owner.client.link.output.holdUntil(note());
}

/** A commit without a GTID has changed nothing, or only what the binary log leaves out. The cache must not miss that. */
const mayBeFiltered = ({ owner, log }: Lease): boolean => owner.context.cache !== undefined && log?.empty === false;

/** A table without transactions shows a write at once, though statement format logs it only at the commit. */
const showsAtOnce = ({ statement, opaque, footprint }: Run): boolean =>
  opaque || (statement.traits.mayWrite && (footprint?.targets?.some(({ transactional }) => !transactional) ?? true));

/** For each OK that has a GTID, or that follows a statement which may have written. */
export function acknowledge({ lease, run, reported, rows }: Outcome, ok: Ok, gtid: string | undefined): void {
  const { connection } = lease;
  const { facts, traits } = run.statement;
  const { shards } = run.statement.route.target;
  lease.log?.noteOk(ok);
  if (shards && (run.opaque || (traits.mayWrite && ok.affectedRows + rows > 0))) lease.log?.noteShards(shards);
  if (gtid !== undefined && !lease.replica) noteWrite(lease, gtid);
  if (!lease.wrote) return;
  const open = connection.inTransaction;
  const toggled = traits.sequential && reported?.has('sql_log_bin');
  if (!open || traits.sequential || traits.endsTransaction) {
    // Code that the scan cannot see may have turned the trackers off, before or after a commit that they did report.
    const trusted = !lease.mayHoldHiddenState && !facts.namesTrackers && !lease.pinned && connection.givesGtids;
    if (toggled || run.opaque || (gtid === undefined && !trusted)) noteUnknownWrite(lease, toggled);
    else if (gtid === undefined && facts.kind !== 'rollback' && mayBeFiltered(lease)) noteWrite(lease, undefined);
  } else if (gtid === undefined && lease.owner.context.cache && showsAtOnce(run)) noteWrite(lease, undefined);
  // With AND CHAIN, the next transaction is open already.
  if (facts.kind === 'commit' && !traits.batch) lease.forgetChanges();
  if (!open && (connection.status & Status.MORE_RESULTS) === 0) lease.settleWrites();
}
