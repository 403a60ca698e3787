/** Short work on a connection outside the pool, which may be full. */
import type { ServerSettings } from '../../config/settings.js';
import { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import { dial } from './dial.js';
import { initialize } from './initialize.js';

export async function withUnpooledConnection<T>(
  server: ServerSettings,
  profile: Profile,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = new Connection(await dial(server, profile), profile, () => {});
  try {
    return await connection.within(server.pool.clean_timeout, work(connection));
  } finally {
    connection.close();
  }
}

/** Likewise on connections that are initialised as pooled ones are, one at a time. Work that can stall needs its own queue. */
export function unpooledQueue(): typeof withUnpooledConnection {
  let last: Promise<unknown> = Promise.resolve();
  return (server, profile, work) => {
    const turn = last.then(() =>
      withUnpooledConnection(server, profile, (connection) => initialize(connection).then(() => work(connection))),
    );
    last = turn.catch(() => undefined);
    return turn;
  };
}

/** Stops the statement that `target` is running. An account may always kill its own threads. */
export async function killQuery(server: ServerSettings, target: Connection): Promise<void> {
  await withUnpooledConnection(server, target.profile, (connection) =>
    connection.query(`KILL QUERY ${target.threadId}`),
  );
}
