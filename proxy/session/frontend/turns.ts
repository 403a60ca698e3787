/**
 * Shares the event loop among the commands that are long enough to keep it busy. Each is bounded, but those that come
 * together, from one client or from many, would add up to one long pause for everybody else.
 */
import { performance } from 'node:perf_hooks';
import { nextTick } from 'node:process';

/** Milliseconds of one turn of the loop in which such commands may begin. */
const SHARE = 10;

let began: number | undefined;
const waiting: (() => void)[] = [];

/** Absent if the command may begin at once. Those that wait go on in their order, once all sockets have been served. */
export function waitForTurn(): Promise<void> | undefined {
  return waiting.length === 0 && hasTime() ? undefined : new Promise((resolve) => waiting.push(resolve));
}

function hasTime(): boolean {
  if (began !== undefined) return performance.now() - began < SHARE;
  began = performance.now();
  setImmediate(() => void nextTurn());
  return true;
}

async function nextTurn(): Promise<void> {
  began = undefined;
  while (waiting.length > 0 && hasTime()) {
    waiting.shift()?.();
    // It comes after all the promises that the command goes through.
    await new Promise((resolve) => nextTick(resolve));
  }
}
