/** The proxy's own questions to a cluster's primary, under the client's account and outside its transaction. */
import { align, neutralSettings, setVariables } from '../../backend/align.js';
import type { Connection } from '../../backend/connection.js';
import { unpooledQueue } from '../../backend/unpooled.js';
import { SqlError } from '../../wire/errors.js';
import { unreachable } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { routeTo } from '../state/statement.js';

/** `server` is the primary's name. */
export type Work<T> = (connection: Connection, server: string) => Promise<T>;

/** The connection is in the session's state. */
export async function onPrimary<T>(execution: Execution, cluster: string, work: Work<T>): Promise<T> {
  const { session } = execution;
  const home = session.context.router.home(session.state);
  const route = routeTo({ cluster, schema: home.cluster === cluster ? home.schema : undefined, renames: [] }, 'show');
  let result!: T;
  await execution.runInner(session.ownStatement('DO 0', route, true), {
    type: 'work',
    async onLease(lease) {
      result = await lease.use((connection) => work(connection, lease.server.name));
    },
  });
  return result;
}

const unpooled = unpooledQueue();

/** Likewise, but past a full pool, one at a time: that is when people need to find a statement and stop it. */
export function onPrimaryAtOnce<T>(execution: Execution, cluster: string, work: Work<T>): Promise<T> {
  const { state, context, leases } = execution.session;
  const server = context.clusters.get(cluster)?.primary;
  if (!server?.pool.isExhausted(state.user.name) || leases.on(server)) return onPrimary(execution, cluster, work);
  const setup = state.setup(state.on(cluster), undefined, false, '');
  const turn = unpooled(server.settings, setup.profile, async (connection) => {
    await align(connection, setup);
    return work(connection, server.name);
  });
  return turn.catch((error: Error) => Promise.reject(error instanceof SqlError ? error : unreachable(server, error)));
}

/** Has the connection give all rows, in UTF-8. The client's next statement brings its own settings back. */
export function useNeutralSettings(connection: Connection): Promise<void> {
  return setVariables(connection, neutralSettings(connection.variables));
}
