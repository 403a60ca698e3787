/** Raising a cluster's mark for a write, before the client hears of that write. */
import type { Cluster } from '../../cluster/cluster.js';
import { Status } from '../../wire/constants.js';
import type { Client } from '../client.js';
import type { Job } from './job.js';
import type { Lease } from '../state/lease.js';
import type { Relay } from './relay.js';

export function noteWrite(client: Client, cluster: Cluster, gtid: string | undefined, unlogged = false): void {
  client.seat(cluster.name).mark = cluster.noteWrite(gtid, unlogged);
  client.host.link.output.holdUntil(client.context.peers.shareWrite(cluster.name, gtid, unlogged));
}

/** A commit on the lease, or something that may have been one, has brought no GTID. */
export function noteUnknownWrite(lease: Lease, binlogToggled = false): void {
  const unlogged = binlogToggled || (lease.knownPins?.has('session_setting', 'sql_log_bin') ?? false);
  // No replica will ever have what this client wrote.
  if (unlogged) lease.pins.set('session_setting', 'unlogged writes');
  noteWrite(lease.client, lease.cluster, undefined, unlogged);
}

/**
 * A connection has broken under what may have been a commit, and its client may come back to look. If the primary is gone
 * there is no mark, since it would keep reads off the replicas for a write that nobody was promised.
 */
export function noteLostWrite({ client, cluster }: Lease): void {
  const note = async (): Promise<void> => {
    if (!(await cluster.primaryAnswers())) return;
    cluster.noteWrite(undefined, false);
    await client.context.peers.shareWrite(cluster.name, undefined, false);
  };
  client.host.link.output.holdUntil(note());
}

/** For each OK that has a GTID, or that follows a statement which may have written. */
export function acknowledge(job: Job, relay: Relay, gtid: string | undefined): void {
  const { cluster, lease, traits } = job;
  const { connection } = relay;
  if (cluster === undefined || job.role === 'replica') return;
  if (gtid !== undefined) {
    connection.givesGtids = true;
    noteWrite(job.client, cluster, gtid);
  }
  if (!lease?.wrote) return;
  const open = connection.inTransaction;
  const toggled = traits.sequential && (relay.reported?.has('sql_log_bin') ?? false);
  // Code that the scan cannot see may have turned the trackers off, before or after a commit that they did report.
  const trusted = !lease.reluctant && !job.opaque && !job.facts.namesTrackers && !lease.pinned;
  const accounted = gtid !== undefined ? !job.opaque : trusted && connection.givesGtids;
  const mayHaveCommitted = !open || traits.sequential || traits.endsTransaction;
  if (toggled || (!accounted && mayHaveCommitted)) noteUnknownWrite(lease, toggled);
  if (!open && (connection.status & Status.MORE_RESULTS) === 0) lease.wrote = false;
}
