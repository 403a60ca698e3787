import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool } from '../backend/pool.js';

/** New writes are held meanwhile. */
const LONGEST_HANDOVER = 1000;
const POLL = 10;

/** Gives the transactions on a group's outgoing writer some time to end. */
export async function awaitWriters(pool: Pool): Promise<void> {
  const until = performance.now() + LONGEST_HANDOVER;
  while (pool.hasWriters && performance.now() < until) await sleep(POLL);
}
