/** How a replacement learns the marks from the other workers. Each numbers the writes for itself, so positions cross. */
import type { Activity } from '../backend/activity.js';
import { parsePosition } from '../backend/replication.js';
import type { Cluster } from './cluster.js';
import { type Changes, EVERYTHING } from './ledger.js';

export interface KnownWrites {
  readonly cluster: string;
  /** A replica at `position` lacks no acknowledged write but for `changes`. */
  readonly known: { readonly position: string; readonly changes: Changes } | undefined;
  /** No position stands for a write that was made with the binary log off. */
  readonly unlogged: boolean;
  /** By server: the counters up to which its DDL has been noticed. */
  readonly activity: ReadonlyMap<string, Activity | undefined>;
}

/** Nothing if it knows of no write. */
export function knownWrites({ name, mark, servers, replicas, tracking: { ledger } }: Cluster): KnownWrites[] {
  const position = replicas.positionWith(ledger.floor)?.text;
  const known = position ? { position, changes: ledger.listed } : undefined;
  const activity = new Map(servers.map((server) => [server.name, server.activity]));
  return mark > 0 ? [{ cluster: name, known, unlogged: replicas.awaitsUnlogged, activity }] : [];
}

/** Before the cluster starts. It has heard of every write since before the reports were asked for. */
export function inherit(cluster: Cluster, reports: readonly KnownWrites[]): void {
  const own = reports.filter((each) => each.cluster === cluster.name);
  if (own.length === 0) return;
  const { ledger } = cluster.tracking;
  const heard = ledger.floor > 0 ? EVERYTHING : ledger.listed;
  const unlogged = own.some((each) => each.unlogged);
  const mark = cluster.noteWrite(undefined, unlogged);
  const { known, activity } = own.find((each) => each.known) ?? own[0];
  if (known === undefined) return;
  for (const server of cluster.servers) server.activity = activity.get(server.name);
  cluster.replicas.inherit({ mark, position: parsePosition(known.position) });
  for (const changes of [heard, known.changes]) cluster.noteWrite(undefined, false, changes);
}
