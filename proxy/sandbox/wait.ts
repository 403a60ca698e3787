import { setTimeout as sleep } from 'node:timers/promises';

export interface WaitOptions {
  /** What is awaited, for the error; the condition's source by default. */
  what?: string;
  timeout?: number;
  /** Ends the wait early by returning why it is hopeless. */
  hopeless?: () => string | undefined;
}

const POLL_MS = 20;
/** A throw is mostly a refused connection, whose cost is taken from the server that is starting. */
const POLL_AFTER_ERROR_MS = 80;

/** Calls `condition` until it returns something truthy, and returns that. A throw counts as "not yet". */
export async function eventually<T>(
  condition: () => T | Promise<T>,
  { what = String(condition), timeout = 30_000, hopeless }: WaitOptions = {},
): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeout;
  for (;;) {
    let cause: unknown;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    const why = hopeless?.();
    if (why !== undefined) throw new Error(`gave up waiting for ${what}: ${why}`);
    if (Date.now() > deadline) {
      throw new Error(`waited ${timeout} ms for ${what}${cause instanceof Error ? `: ${cause.message}` : ''}`);
    }
    await sleep(cause === undefined ? POLL_MS : POLL_AFTER_ERROR_MS);
  }
}
