/**
 * Small writes that wait for the end of the loop's turn. A write wakes its peer, which may take the core and its
 * caches; so when many sockets are ready, it is cheaper to handle them all first and to write afterwards.
 */
import { copyBytes } from '../wire/commands.js';

export interface Sink {
  /** `buffer` is lent. Must not add to the batch. */
  writeNow(buffer: Buffer, start: number, end: number): void;
}

const LARGEST_WRITE = 16 * 1024;
/** After this many batches of one write in a row, waiting gains nothing, and `RESPITE` writes go out at once. */
const LONELY_BATCHES = 8;
const RESPITE = 128;

const bytes = Buffer.allocUnsafeSlow(256 * 1024);
const sinks: (Sink | undefined)[] = [];
const ends: number[] = [];
let count = 0;
let used = 0;
let lonely = 0;
let respite = 0;

/** Takes a copy of the bytes, or returns false: then the caller writes them, after any that it has in the batch. */
export function addToBatch(sink: Sink, buffer: Buffer, start: number, end: number): boolean {
  const size = end - start;
  if (size > LARGEST_WRITE || used + size > bytes.length) return false;
  if (respite > 0) {
    respite--;
    return false;
  }
  if (count === 0) setImmediate(flushBatch);
  copyBytes(buffer, start, end, bytes, used);
  sinks[count] = sink;
  ends[count++] = used += size;
  return true;
}

export function flushBatch(): void {
  if (count === 0) return;
  lonely = count === 1 ? lonely + 1 : 0;
  if (lonely >= LONELY_BATCHES) respite = RESPITE;
  for (let i = 0, start = 0; i < count; start = ends[i++]) {
    sinks[i]?.writeNow(bytes, start, ends[i]);
    sinks[i] = undefined;
  }
  count = used = 0;
}
