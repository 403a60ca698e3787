/**
 * Where MySQL 8 expects a number or a time and gets a string, it types the parameter by what the string looks like, and
 * keeps that type for later executions. Strings of one form get one type. Only plainly valid ones share a form: the type
 * of any other depends on its digits, as with hour 25 or `1e400`.
 */
import { sha256 } from '../../wire/auth.js';
import { ColumnType } from '../../wire/constants.js';
import { type Parameter, TEMPORAL_TYPES } from '../../wire/execute.js';
import { columnType } from '../../wire/results.js';

/** A parameter for which the server expects no string. */
export interface Typed {
  readonly index: number;
  readonly type: number;
}

/** Longer than any plain number or time. */
const LONGEST = 100;
const PLAIN_NUMBER = /^(?!-[0.]+$)-?\d{1,20}(\.\d{1,30})?$/;
const CLOCK = String.raw`([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,9})?)?`;
const ZONE = String.raw`(Z|(?!-00:00)[+-](0\d|1[0-3]):[0-5]\d)`;
const PLAIN_CLOCK = new RegExp(`^${CLOCK}$`);
const PLAIN_DATE = new RegExp(String.raw`^([12]\d{3})-(\d\d)-(\d\d)([ T]${CLOCK}${ZONE}?)?$`);
const COMPACT_DATE = /^([12]\d{3})(\d\d)(\d\d)(([01]\d|2[0-3])[0-5]\d[0-5]\d)?$/;
const INTEGER_BOUNDS = [-(2n ** 63n), 2n ** 63n, 2n ** 64n];

/** The blob and string types are those from TINY_BLOB up. */
export const isString = (type: number): boolean => type === ColumnType.VARCHAR || type >= ColumnType.TINY_BLOB;

export function typedParameters(definitions: readonly Buffer[]): Typed[] {
  return definitions.flatMap((definition, index) => {
    const { type } = columnType(definition);
    return isString(type) || type === ColumnType.JSON ? [] : [{ index, type }];
  });
}

function isPlainTime(text: string, type: number): boolean {
  const date = PLAIN_DATE.exec(text) ?? COMPACT_DATE.exec(text);
  // Where a date is expected, the server reads `10:01:02` as one.
  if (!date) return type === ColumnType.TIME && PLAIN_CLOCK.test(text);
  const month = Number(date[2]) - 1;
  // A day or a month that does not exist rolls over into another month.
  return new Date(Date.UTC(Number(date[1]), month, Number(date[3]))).getUTCMonth() === month;
}

export function formOf(value: Parameter, type: number): string {
  if (!value) return `${value}`;
  const text = value.toString('latin1', 0, LONGEST);
  const temporal = TEMPORAL_TYPES.includes(type);
  if (!(temporal ? isPlainTime(text, type) : PLAIN_NUMBER.test(text))) {
    return value.length > LONGEST ? `#${sha256(value).toString('base64')}` : `=${text}`;
  }
  // The count of digits tells a date from a date with a time.
  if (temporal) return text.replace(/\d/g, '9');
  return text.replace(/-?\d+/g, (digits) => {
    const sign = digits.startsWith('-') ? '-' : '';
    if (digits.length < 19) return `${sign}9`;
    return `${sign}${digits.length}:${INTEGER_BOUNDS.filter((bound) => BigInt(digits) >= bound).length}`;
  });
}
