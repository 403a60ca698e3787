/** WITH CONSISTENT SNAPSHOT in a schema with `across_shards` takes one snapshot on each cluster that has a shard. */
import { ONE_WRITER } from '../../commit/one-writer.js';
import type { Target } from '../../routing/route.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Session } from '../session.js';
import type { Statement } from '../state/statement.js';
import { primariesOf } from '../transaction/transaction.js';
import { clustersReadIn } from './clusters.js';
import { isSteered } from './stand-ins.js';
import { type Plan, refuse } from './types.js';

function targetsOf({ route }: Statement): readonly Target[] {
  if (route.type === 'across_shards') return route.routes.map(({ target }) => target);
  return route.type === 'one' ? [route.target] : [];
}

/** For a statement in a transaction WITH CONSISTENT SNAPSHOT. Absent if it can be planned like any other. */
export function planInSnapshot(statement: Statement, session: Session): Plan | undefined {
  const { current } = session.transaction;
  const { control, traits, own, runs } = statement;
  if (current.type === 'none' || own || !runs) return undefined;
  const targets = targetsOf(statement);
  if (current.across) return traits.mayWrite ? guardWriters(targets, session) : undefined;
  if (!current.movable || session.state.backsUp !== undefined || isSteered(statement, session)) return undefined;
  const schema = control?.type === 'use' ? control.schema : targets.at(0)?.shards?.[0].sharded.name;
  const clusters = clustersReadIn(schema, session);
  return clusters.length > 1 && !traits.endsTransaction ? { type: 'snapshots', clusters } : undefined;
}

function guardWriters(targets: readonly Target[], { transaction }: Session): Plan | undefined {
  const writer = primariesOf(transaction.current).find(({ wrote, connection }) => wrote || connection.transactionWrote);
  const other = writer && targets.find(({ cluster }) => cluster !== writer.cluster.name);
  if (!writer || !other) return undefined;
  const message = `this transaction may have written on cluster "${writer.cluster.name}", and the statement needs cluster "${other.cluster}". ${ONE_WRITER}.`;
  return refuse(new Refusal('second_cluster', message, UNSUPPORTED));
}
