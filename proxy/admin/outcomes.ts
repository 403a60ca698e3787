/** What clients have lately got for their logins and statements, from the rise of the counters. */
import { sum } from '../telemetry/report.js';
import type { Series } from '../telemetry/snapshot.js';

export interface Outcomes {
  /** The time that they cover. */
  ms: number;
  attempts: number;
  failures: number;
  /** The failures by cause, the commonest first. */
  causes: [cause: string, count: number][];
}

/** By how much each counter has risen in the last `ms`. */
export interface Rise {
  ms: number;
  series: Series[];
}

/** The errors that a sound application gets from its data and from its other transactions, and expects. */
// prettier-ignore
const ORDINARY = new Set([
  '1022', '1062', '1169', '1586', // A duplicate key.
  '1216', '1217', '1451', '1452', // A foreign key.
  '1048', '1264', '1265', '1292', '1366', '1406', '3819', '4025', // A value that does not fit, or fails a CHECK.
  '1643', '1644', // SIGNAL.
  '1020', '1213', '3572', 'snapshot_lost', // A conflict, after which the transaction is run again.
  'unknown_subject', 'bad_filter', // And those of an operator who is looking for a fault.
]);

/** The metrics that `logins` and `statements` read. */
export const OUTCOME_METRICS = [
  'logins_total',
  'logins_refused_total',
  'queries_total',
  'query_errors_total',
  'cache_hits_total',
  'errors_total',
];

const named = ({ series }: Rise, name: string): Series[] => series.filter(({ metric }) => metric === name);
const total = (series: Series[]): number => sum(series, ({ values }) => values[0]);

function outcomes(ms: number, attempts: number, failed: Series[], label: string): Outcomes {
  const counts = new Map<string, number>();
  for (const { labels, values } of failed) counts.set(labels[label], (counts.get(labels[label]) ?? 0) + values[0]);
  return { ms, attempts, failures: total(failed), causes: [...counts].sort((a, b) => b[1] - a[1]) };
}

export function logins(rise: Rise): Outcomes {
  const refused = named(rise, 'logins_refused_total');
  return outcomes(rise.ms, total(named(rise, 'logins_total')) + total(refused), refused, 'cause');
}

/** `errors_total` has the errors of statements that ran, and of those that no server got to run. */
export function statements(rise: Rise): Outcomes {
  const count = (name: string): number => total(named(rise, name));
  const succeeded = count('queries_total') - count('query_errors_total') + count('cache_hits_total');
  const failed = named(rise, 'errors_total').filter(({ labels }) => !ORDINARY.has(labels.code));
  return outcomes(rise.ms, succeeded + count('errors_total'), failed, 'code');
}
