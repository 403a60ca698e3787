/**
 * The kinds of value in the file. Each is a codec: it decodes the text as typed, and encodes to the usual spelling,
 * which `shunt check` prints. Editors read YAML with types, so each also says what JSON Schema should accept.
 */
import { z } from 'zod';
import { formatAddress, parseListenAddress, parseNetwork, parseServerAddress } from './address.js';
import { nearest, shown, ValueError } from './faults.js';
import { formatDuration, formatSize, parseDuration, parseSize } from './units.js';

type Scalar = string | number | boolean;
export type Kind<T> = z.ZodType<T, Scalar>;

const MASK = '********';
const ANY_SCALAR = { type: ['string', 'number', 'boolean'] };
/** Node's timers overflow a little above this. */
const LONGEST = parseDuration('24d');

function kind<T>(json: object, decode: (text: string) => T, encode: (value: T) => Scalar = String): Kind<T> {
  const isScalar = (value: unknown): boolean => value !== undefined && typeof value !== 'object';
  const scalar = z.unknown().check(({ value, issues }) => {
    if (!isScalar(value)) issues.push({ code: 'invalid_type', expected: 'string', input: value });
  });
  return z.codec(scalar.meta({ ...json }) as z.ZodType<Scalar, Scalar>, z.custom<T>(isScalar), {
    decode(input, { issues }) {
      try {
        return decode(String(input));
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        issues.push({ code: 'custom', message: error.message, input });
        return z.NEVER;
      }
    },
    encode,
  });
}

function orVariable(json: object): object {
  return { anyOf: [json, { type: 'string', pattern: '\\$\\{' }] };
}

function within(value: number, least: number, most: number, format: (limit: number) => string): number {
  if (value < least) throw new ValueError(`must be at least ${format(least)}`);
  if (value > most) throw new ValueError(`must be at most ${format(most)}`);
  return value;
}

export const text = kind(ANY_SCALAR, (typed) => {
  if (typed.trim() === '') throw new ValueError('must not be empty');
  return typed;
});

/** May be empty, and is never printed. */
export const secret = kind(ANY_SCALAR, String, () => MASK);

export const flag = kind(
  orVariable({ type: 'boolean' }),
  (typed) => {
    const value = parseFlag(typed);
    if (value === undefined) throw new ValueError(`${shown(typed)} is neither true nor false`);
    return value;
  },
  Boolean,
);

function parseFlag(typed: string): boolean | undefined {
  if (/^\s*(true|yes|on|1)\s*$/i.test(typed)) return true;
  return /^\s*(false|no|off|0)\s*$/i.test(typed) ? false : undefined;
}

/** Exact at any size. Leading zeros are decimal, and `10_000` is allowed. */
function parseInteger(typed: string): bigint {
  const digits = /^\s*([+-]?\d{1,80}(?:_\d{3}){0,20})(?:\.0)?\s*$/.exec(typed)?.[1];
  if (digits === undefined) throw new ValueError(`${shown(typed)} is not a whole number in plain digits`);
  return BigInt(digits.replaceAll('_', ''));
}

export const bigInteger = kind({ type: ['integer', 'string'] }, (typed) => String(parseInteger(typed)));

export function integer(least: number, most = 1_000_000_000): Kind<number> {
  const json = orVariable({ type: 'integer', minimum: least, maximum: most });
  return kind(json, (typed) => within(Number(parseInteger(typed)), least, most, String), Number);
}

const MOST_WORKERS = 256;
export const workers = kind<number | 'auto'>(
  orVariable({ anyOf: [{ type: 'integer', minimum: 1, maximum: MOST_WORKERS }, { const: 'auto' }] }),
  (typed) => {
    if (/^\s*auto\s*$/i.test(typed)) return 'auto';
    if (/[a-z]/i.test(typed)) throw new ValueError(`${shown(typed)} is neither a number nor "auto"`);
    return within(Number(parseInteger(typed)), 1, MOST_WORKERS, String);
  },
  (value) => value,
);

const milliseconds = (typed: string, least: number): number =>
  within(parseDuration(typed.trim()), least, LONGEST, formatDuration);
const TEXT_OR_ZERO = { anyOf: [{ type: 'string' }, { const: 0 }] };

export const duration = kind({ type: 'string' }, (typed) => milliseconds(typed, 1), formatDuration);
export const durationOrZero = kind(
  TEXT_OR_ZERO,
  (typed) => milliseconds(typed, 0),
  (ms) => ms && formatDuration(ms),
);
/** `off` is 0. */
export const durationOrOff = kind(
  TEXT_OR_ZERO,
  (typed) => (parseFlag(typed) === false ? 0 : milliseconds(typed, 0)),
  (ms) => (ms === 0 ? 'off' : formatDuration(ms)),
);

export function size(most: string): Kind<number> {
  const decode = (typed: string): number => within(parseSize(typed.trim()), 1024, parseSize(most), formatSize);
  return kind({ type: ['string', 'integer'] }, decode, formatSize);
}

export function choice<const T extends string>(...choices: T[]): Kind<T> {
  return kind(orVariable({ enum: choices }), (typed) => {
    const found = choices.find((each) => each === typed.trim().toLowerCase());
    if (found !== undefined) return found;
    const meant = nearest(typed, choices);
    throw new ValueError(
      `${shown(typed)} is not one of ${choices.join(', ')}${meant ? `; did you mean "${meant}"?` : ''}`,
    );
  });
}

export const serverAddress = kind({ type: 'string' }, (typed) => formatAddress(parseServerAddress(typed.trim())));
export const listenAddress = kind({ type: ['string', 'integer'] }, (typed) =>
  formatAddress(parseListenAddress(typed.trim())),
);
export const network = kind({ type: 'string' }, (typed) => parseNetwork(typed.trim()));

/** A list, or its only value without the brackets. */
export function list(item: Kind<string>, least = 0): z.ZodType<string[], Scalar | Scalar[]> {
  const items = z.array(item).min(least, 'must not be empty');
  return z.codec(z.union([items, item]), z.custom<string[]>(), {
    decode: (value) => (Array.isArray(value) ? value : [value]),
    encode: (value) => value,
  });
}
