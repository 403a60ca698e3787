/** UNLOCK TABLES, LOCK TABLES and BEGIN release a session's table locks, which may be on several clusters. */
import { UNTRACKED } from '../lease/pins.js';
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { clusterFor } from './clusters.js';
import { isSteered } from './stand-ins.js';

export const lockedClusters = ({ leases }: Session): string[] =>
  leases.all
    .filter(({ connection, unsaved }) => connection.locksTables || unsaved.pins?.has('table_lock', UNTRACKED))
    .map(({ cluster }) => cluster.name);

/** Those whose locks such a statement would not reach. One that the client has sent to a cluster is for that alone. */
export function lockedElsewhere(statement: Routed, session: Session): string[] {
  if (statement.own || !statement.runs || isSteered(statement, session)) return [];
  return lockedClusters(session).filter((cluster) => cluster !== clusterFor(statement, session));
}
