/**
 * Shares out a process's file descriptors. With none left, Node accepts connections only to close them, and tells
 * nobody; nor could a pool grow or the file be read. So clients get only what everything else cannot need.
 */
import { readFileSync } from 'node:fs';

/** Node's own, name lookups, a reload's files, listeners, and the sockets of the clients that are being turned away. */
const FOR_THE_PROCESS = 56;
/** Connections outside the pool: the monitor, positions and waits, cancels, the binary log and short questions. */
const FOR_EACH_SERVER = 16;
/** Clients get this part of the limit however large the pools may grow, since a pool opens only what they ask of it. */
const LEAST_SHARE = 1 / 5;
/** `prlimit` can change the limit of a running process. */
const READ_EVERY = 1000;

let known: { limit: number; at: number } | undefined;

function limitFromProc(): number | undefined {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]) || undefined;
  } catch {
    return undefined;
  }
}

/** Slow once there are sockets, so it is asked only at the start. */
function limitFromReport(): number | undefined {
  const { userLimits } = process.report.getReport() as { userLimits?: { open_files?: { soft: number | string } } };
  return Number(userLimits?.open_files?.soft) || undefined;
}

/** Infinity where there is none, or the system does not tell. */
export function descriptorLimit(): number {
  const at = performance.now();
  if (!known || at - known.at >= READ_EVERY)
    known = { limit: limitFromProc() ?? known?.limit ?? limitFromReport() ?? Infinity, at };
  return known.limit;
}

/** How many sockets the admin port may have. */
export const adminRoom = (limit = descriptorLimit()): number => Math.min(Math.max(8, Math.floor(limit / 32)), 256);

/** What a process keeps from its clients. `pools` has the `pool.max` of each server. */
export function reserveFor(pools: readonly number[], limit = descriptorLimit()): number {
  return pools.reduce((sum, max) => sum + max + FOR_EACH_SERVER, FOR_THE_PROCESS + adminRoom(limit));
}

/** How many clients' sockets a process may have, logged in or not. */
export function clientRoom(pools: readonly number[], limit = descriptorLimit()): number {
  return Math.max(limit - reserveFor(pools, limit), Math.floor(limit * LEAST_SHARE));
}
