/** Durations and sizes as people write them. */
import { shown, ValueError } from './faults.js';

type Units = readonly (readonly [name: string, factor: number, spellings: RegExp])[];

const TIME: Units = [
  ['d', 86_400_000, /^(d|days?)$/i],
  ['h', 3_600_000, /^(h|hrs?|hours?)$/i],
  ['m', 60_000, /^(m|mins?|minutes?)$/i],
  ['s', 1000, /^(s|secs?|seconds?)$/i],
  ['ms', 1, /^(ms|msecs?|milliseconds?)$/i],
];

const SIZE: Units = [
  ['GB', 2 ** 30, /^g(i?b|i)?$/i],
  ['MB', 2 ** 20, /^m(i?b|i)?$/i],
  ['KB', 2 ** 10, /^k(i?b|i)?$/i],
  ['B', 1, /^(b|bytes?)$/i],
];

/** Adds up terms such as `1m30s`. NaN for anything else. */
function sum(text: string, units: Units): number {
  let total = 0;
  let length = 0;
  for (const [term, amount, unit] of text.matchAll(/(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/giy)) {
    total += Number(amount) * (units.find(([, , spellings]) => spellings.test(unit))?.[1] ?? NaN);
    length += term.length;
  }
  // Up, so that a tiny limit never becomes 0, which is "off"; less a hair, as 1.1 * 1000 is above 1100.
  return length > 0 && length === text.length ? Math.max(0, Math.ceil(total - 1e-6)) : NaN;
}

function format(amount: number, units: Units): string {
  const [name, factor] = units.find(([, each]) => amount % each === 0) ?? units[units.length - 1];
  return amount === 0 ? '0' : `${amount / factor}${name}`;
}

/** In milliseconds. A bare number is refused: other proxies read it as seconds or as milliseconds. */
export function parseDuration(text: string): number {
  if (text === '0') return 0;
  if (/^\d+(\.\d+)?$/.test(text)) throw new ValueError(`${shown(text)} has no unit; write ${text}s or ${text}ms`);
  const ms = sum(text, TIME);
  if (Number.isNaN(ms))
    throw new ValueError(`${shown(text)} is not a duration; write one such as 500ms, 5s, 10m or 1h`);
  return ms;
}

/** In bytes. As in MySQL's own settings, 1KB is 1024 bytes. */
export function parseSize(text: string): number {
  const bytes = /^\d+$/.test(text) ? Number(text) : sum(text, SIZE);
  if (Number.isNaN(bytes)) throw new ValueError(`${shown(text)} is not a size; write one such as 128KB, 16MB or 1GB`);
  return bytes;
}

export const formatDuration = (ms: number): string => format(ms, TIME);
export const formatSize = (bytes: number): string => format(bytes, SIZE);
