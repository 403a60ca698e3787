/**
 * A large command's memory is free only after a full collection. V8 lets some 64 MB of such garbage gather before it starts
 * one, and the room that the budget hands on would come on top of that.
 */
import v8 from 'node:v8';
import vm from 'node:vm';

/** V8 keeps up with smaller commands by itself, in steps that are far shorter than a forced collection. */
const LARGE_COMMAND = 4 * 2 ** 20;
const WORTH_COLLECTING = 16 * 2 ** 20;
/** A collection stops the loop for a time that grows with the heap. A larger heap is left to V8, which works in steps. */
const LARGEST_HEAP = 96 * 2 ** 20;
/** Collections take no more than this part of the time. */
const SHARE_OF_TIME = 1 / 10;

let garbage = 0;
let due = false;
let notBefore = 0;
let gc: (() => void) | undefined;

export function noteGarbage(bytes: number): void {
  if (bytes < LARGE_COMMAND) return;
  garbage += bytes;
  if (due || garbage < WORTH_COLLECTING) return;
  due = true;
  setTimeout(collect, Math.max(0, notBefore - performance.now())).unref();
}

function collect(): void {
  [garbage, due] = [0, false];
  if (v8.getHeapStatistics().used_heap_size > LARGEST_HEAP) return;
  if (gc === undefined) {
    v8.setFlagsFromString('--expose-gc');
    gc = vm.runInNewContext('gc') as () => void;
  }
  const start = performance.now();
  gc();
  notBefore = start + (performance.now() - start) / SHARE_OF_TIME;
}
