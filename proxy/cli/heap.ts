import v8 from 'node:v8';

/**
 * By default V8 lets the heap grow to four times what is alive before it collects the old garbage. Cached results, marks
 * and definitions live just long enough to become such garbage.
 */
export function limitHeapGrowth(): void {
  v8.setFlagsFromString('--heap-growing-percent=50');
}
