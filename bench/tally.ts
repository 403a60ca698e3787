/** What servers did during a load, by their own counters. The proxy's own statements are in these too. */
import type { SandboxServer } from '../proxy/sandbox/server.js';

export interface Tally {
  selects: number;
  statements: number;
}

async function counted(servers: SandboxServer[]): Promise<Tally> {
  const tally = { selects: 0, statements: 0 };
  for (const server of servers) {
    tally.selects += await server.status('Com_select');
    tally.statements += await server.status('Questions');
  }
  return tally;
}

export async function tallied<T>(servers: SandboxServer[], load: () => Promise<T>): Promise<[T, Tally]> {
  const before = await counted(servers);
  const result = await load();
  const after = await counted(servers);
  return [result, { selects: after.selects - before.selects, statements: after.statements - before.statements }];
}

/** The percentage of what clients `sent` that was spared servers which `ran` so many. Below 0, the proxy added more. */
export const spared = (ran: number, sent: number): number => 100 * (1 - ran / sent);
