/** Which statements of a read-only transaction run on its replica, the reader. */
import { readValues } from '../../backend/prime.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Client } from '../client.js';
import { lockOnReplica, secondSnapshot } from '../refusals.js';
import type { Lease } from '../state/lease.js';
import type { Job } from '../statement/job.js';
import { confirmReply } from './confirm.js';
import { isolationOf, wouldBeReadOnly } from './transaction.js';

/** Pins that change nothing about a read, unless it runs code that the scan cannot see. */
const BESIDE_READS = new Set(['named_lock', 'text_prepare']);
const READING = new Set<StatementKind>(['select', 'do', 'set', 'call', 'execute', 'compound']);

/** Whether it is a read of a read-only transaction that a replica may serve. */
export function suitsReader(job: Job, cluster: string): boolean {
  const { client, route, facts, traits } = job;
  const { transaction } = client;
  if (job.detached) return false;
  const binding = client.leases.binding(cluster);
  const unaffected = transaction?.snapshot === 'replica' && binding?.pinReasons.every((pin) => BESIDE_READS.has(pin));
  if (binding?.pinned && (job.opaque || !unaffected)) return false;
  if (transaction?.reader) {
    if (transaction.reader.seat.cluster !== cluster) return false;
    // Whatever reads tables must see the same snapshot.
    const reads = (facts.tables.length > 0 || job.opaque) && READING.has(facts.kind) && facts.kind !== 'execute';
    const harmless = facts.effects.length === 0 && !traits.batch && !facts.liftsReadOnly && !traits.usesNamedLocks;
    const needsPrimary =
      ['locking_read', 'system_schema', 'sequence'].includes(route.reason) || job.hints?.route === 'primary';
    return route.role === 'replica' || (reads && harmless && !needsPrimary);
  }
  if (route.role !== 'replica' || job.primaryOnly !== undefined) return false;
  const readOnly = transaction ? transaction.readOnly : !client.autocommit && wouldBeReadOnly(client, undefined);
  const elsewhere =
    transaction !== undefined && (transaction.snapshot === 'primary' || (transaction.cluster ?? cluster) !== cluster);
  return readOnly && !elsewhere && /^(REPEATABLE-READ|READ-COMMITTED)$/.test(isolationOf(client));
}

/** A read that the transaction's replica cannot serve may use the primary only while that has nothing newer. */
export function guardSnapshot({ client, facts, opaque, route, hints, detached }: Job, cluster: Cluster): void {
  const { transaction } = client;
  if (transaction?.snapshot !== 'replica' || transaction.isolation !== 'REPEATABLE-READ' || detached) return;
  if (!readerOn(client, cluster.name) || cluster.mark <= transaction.snapshotMark) return;
  if (route.reason === 'locking_read' || route.reason === 'sequence' || hints?.route === 'primary') return;
  const readsRows = opaque || facts.tables.some(({ schema = client.schema }) => !isSystemSchema(schema ?? ''));
  if (readsRows && facts.kinds.some((kind) => READING.has(kind))) throw secondSnapshot();
}

/**
 * After a routine on the reader. A named lock taken there excludes nobody on the primary, so the client must not hear that
 * it has one. `begun` if some of the reply has gone out, after which no error can be sent.
 */
export function confirmNoLocks(job: Job, reader: Lease, begun: boolean): void {
  const { connection } = reader;
  const { releaseLocks } = connection.dialect;
  if (releaseLocks === undefined) return;
  const hadNone = async (): Promise<boolean> => (await readValues(connection, [releaseLocks]))[0] === '0';
  confirmReply(job, reader, hadNone, lockOnReplica, begun ? 'silently' : undefined);
}

export function readerOn({ transaction }: Client, cluster: string): Lease | undefined {
  return transaction?.reader?.seat.cluster === cluster ? transaction.reader : undefined;
}
