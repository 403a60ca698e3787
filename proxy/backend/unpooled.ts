/** Short work on a connection outside the pool, which may be full. */
import type { ServerSettings } from '../../config/settings.js';
import { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import { dial } from './dial.js';
import { initialize } from './initialize.js';

export async function openUnpooled(server: ServerSettings, profile: Profile): Promise<Connection> {
  return new Connection(await dial(server, profile), profile, () => {});
}

async function withUnpooledConnection<T>(
  server: ServerSettings,
  profile: Profile,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = await openUnpooled(server, profile);
  try {
    return await connection.within(server.pool.clean_timeout, work(connection));
  } finally {
    connection.close();
  }
}

/** Its connections are initialised as pooled ones are, and opened one at a time. Work that can stall needs its own queue. */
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
