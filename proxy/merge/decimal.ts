/** Exact numbers, as integers that count units of their last digit. */
import { shardsDiffer } from './refusals.js';

const DECIMAL = /^(-?)(\d*)(?:\.(\d*))?$/;
const SAFE_DIGITS = 15;
/** Of a DECIMAL, in all and after its point. */
export const MOST_DIGITS = 65;
export const MOST_SCALE = 30;

/** The number times 10 to the power of `scale`, rounded half away from zero. It is a bigint only if it must be. */
export function scaled(text: string, scale: number): number | bigint {
  if (scale === 0 && text.length <= SAFE_DIGITS && Number.isInteger(Number(text))) return Number(text);
  const match = DECIMAL.exec(text);
  if (match === null) throw shardsDiffer();
  const [, sign, whole, fraction = ''] = match;
  const digits = `0${whole}${fraction.slice(0, scale).padEnd(scale, '0')}`;
  const up = fraction.charAt(scale) >= '5';
  if (digits.length <= SAFE_DIGITS) return (sign ? -1 : 1) * (Number(digits) + Number(up)) || 0;
  return narrowed((sign ? -1n : 1n) * (BigInt(digits) + BigInt(up)));
}

export const narrowed = (value: bigint): number | bigint =>
  Number.isSafeInteger(Number(value)) ? Number(value) : value;

/** As a server prints it. */
export function decimalText(units: number | bigint, scale: number): string {
  const digits = `${units}`.replace('-', '').padStart(scale + 1, '0');
  const point = digits.length - scale;
  return `${units < 0 ? '-' : ''}${digits.slice(0, point)}${scale > 0 ? '.' : ''}${digits.slice(point)}`;
}

export const rescaled = (text: string, scale: number): string => decimalText(scaled(text, scale), scale);
