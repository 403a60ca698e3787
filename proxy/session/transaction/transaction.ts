/** A session's transaction as a value, and the one function that gives its next state. */
import type { Lease } from '../lease/lease.js';
import type { AcrossClusters } from './across-clusters.js';
import type { Terms } from './terms.js';

export interface Savepoint {
  readonly name: string;
  readonly sql: Buffer;
}

interface Progress {
  readonly terms: Terms;
  /** A server would flag it as open, whatever its primaries' connections say: it has had a BEGIN, or a read elsewhere. */
  readonly flagged: boolean;
  /** Where its first use of a table ran. `lost` once a transaction that splits has had to do without that replica. */
  readonly snapshot: 'none' | 'primary' | 'replica' | 'lost';
  /** The mark that the reader was known to have reached when it took its snapshot, and the cluster of that mark. */
  readonly snapshotMark: number;
  readonly snapshotCluster: string | undefined;
  /** No statement has needed its cluster in particular, so it can still move to another. */
  readonly movable: boolean;
  /** Oldest first, for a cluster that joins later. */
  readonly savepoints: readonly Savepoint[];
}

interface Connections<Type, Anchor, Reader, Across = undefined> {
  readonly type: Type;
  /** The connection to the first primary that it needed. */
  readonly anchor: Anchor;
  /** The connection to the replica that has its snapshot. */
  readonly reader: Reader;
  /** The connections to all its primaries, and their commit. */
  readonly across: Across;
}

export type OpenTransaction = Progress &
  /** `pending` is a BEGIN that waits for its first statement. */
  (
    | Connections<'pending', undefined, undefined>
    | Connections<'replica', undefined, Lease>
    | Connections<'primary', Lease, undefined>
    | Connections<'both', Lease, Lease>
    | Connections<'across', Lease, Lease | undefined, AcrossClusters>
  );

export type Transaction = OpenTransaction | Connections<'none', undefined, undefined>;

export type TransactionEvent =
  | { readonly type: 'begin'; readonly terms: Terms }
  /** `across` is given from the second primary on. */
  | { readonly type: 'join'; readonly lease: Lease; readonly across?: AcrossClusters }
  | { readonly type: 'leave'; readonly lease: Lease }
  /** A statement has needed its cluster. */
  | { readonly type: 'bind' }
  | { readonly type: 'read_elsewhere' }
  | { readonly type: 'snapshot'; readonly on: 'primary' | 'replica'; readonly mark: number }
  | { readonly type: 'savepoint' | 'rollback_to' | 'release_savepoint'; readonly savepoint: Savepoint }
  | { readonly type: 'end' };

export const NO_TRANSACTION: Transaction = { type: 'none', anchor: undefined, reader: undefined, across: undefined };

export function transition(from: Transaction, event: TransactionEvent): Transaction {
  if (event.type === 'end') return NO_TRANSACTION;
  if (event.type === 'begin') {
    const { terms } = event;
    return build({
      terms,
      flagged: terms.explicit,
      snapshot: 'none',
      snapshotMark: 0,
      snapshotCluster: undefined,
      movable: true,
      savepoints: [],
    });
  }
  if (from.type === 'none') return from;
  const { anchor, reader, across, terms, snapshot, savepoints } = from;
  switch (event.type) {
    case 'join':
      if (event.lease.replica) return build({ ...from, flagged: true }, anchor, event.lease, across);
      return build(from, anchor ?? event.lease, reader, event.across);
    case 'leave':
      if (event.lease !== reader) return build(from, undefined, reader);
      if (snapshot !== 'replica') return build(from, anchor, undefined, across);
      return build({ ...from, snapshot: terms.splits ? 'lost' : 'none' }, anchor, undefined, across);
    case 'bind':
      return progress(from, { movable: false });
    case 'read_elsewhere':
      return progress(from, { flagged: true });
    case 'snapshot':
      return progress(from, { snapshot: event.on, snapshotMark: event.mark, snapshotCluster: reader?.cluster.name });
    default: {
      const at = savepoints.findIndex(({ name }) => name === event.savepoint.name);
      if (event.type === 'savepoint')
        return progress(from, { savepoints: [...savepoints.filter((_, i) => i !== at), event.savepoint] });
      return at < 0
        ? from
        : progress(from, { savepoints: savepoints.slice(0, event.type === 'rollback_to' ? at + 1 : at) });
    }
  }
}

const progress = (from: OpenTransaction, changes: Partial<Progress>): Transaction =>
  build({ ...from, ...changes }, from.anchor, from.reader, from.across);

function build(progress: Progress, anchor?: Lease, reader?: Lease, across?: AcrossClusters): Transaction {
  const { terms, flagged, snapshot, snapshotMark, snapshotCluster, movable, savepoints } = progress;
  const type = across ? 'across' : anchor ? (reader ? 'both' : 'primary') : reader ? 'replica' : 'pending';
  return {
    type,
    anchor,
    reader,
    across,
    terms,
    flagged,
    snapshot,
    snapshotMark,
    snapshotCluster,
    movable,
    savepoints,
  } as Transaction;
}

/** The cluster that a statement which names nothing goes to. */
export const clusterOf = ({ anchor, reader }: Transaction): string | undefined => (anchor ?? reader)?.cluster.name;

export const primariesOf = ({ anchor, across }: Transaction): Lease[] => across?.leases ?? (anchor ? [anchor] : []);

/** A snapshot that has read nothing goes with the session's schema, so that it is taken on the right cluster soon. */
export const followsSchema = (transaction: Transaction): boolean =>
  transaction.type !== 'none' && transaction.movable && transaction.terms.consistentSnapshot;
