/** Who holds a server connection, and who waits for one. */
import type { ClientSnapshot, Holder } from './snapshot.js';

export function longestFirst(holders: readonly Holder[]): Holder[] {
  return holders.toSorted((a, b) => b.ms - a.ms);
}

/** One for each connection and each wait, the longest first. */
export function holdersAmong(clients: readonly ClientSnapshot[]): Holder[] {
  return longestFirst(
    clients.flatMap(({ uses, id, user, address, port, program, shape, statement, idleMs, state }) =>
      uses.map((use) => ({
        ...use,
        id,
        user,
        address,
        port,
        program,
        shape,
        statement,
        idleMs,
        left: state === 'left',
      })),
    ),
  );
}

export const isWaiting = ({ state }: Pick<Holder, 'state'>): boolean => state === 'waiting';
