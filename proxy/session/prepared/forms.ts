/**
 * Where MySQL 8 expects a number or a time and gets a string, it types the parameter by what the string looks like, and
 * keeps that type for later executions. Strings of one form get one type.
 */
import { ColumnType } from '../../wire/constants.js';
import { type Parameter, TEMPORAL_TYPES } from '../../wire/execute.js';
import { columnType } from '../../wire/results.js';

/** A parameter for which the server expects no string. */
export interface Typed {
  readonly index: number;
  readonly temporal: boolean;
}

/** Longer than any number or time that a server can hold. */
const LONGEST = 100;
const INTEGER_BOUNDS = [-(2n ** 63n), 2n ** 63n, 2n ** 64n];

/** The blob and string types are those from TINY_BLOB up. */
export const isString = (type: number): boolean => type === ColumnType.VARCHAR || type >= ColumnType.TINY_BLOB;

export function typedParameters(definitions: readonly Buffer[]): Typed[] {
  return definitions.flatMap((definition, index) => {
    const { type } = columnType(definition);
    return isString(type) || type === ColumnType.JSON ? [] : [{ index, temporal: TEMPORAL_TYPES.includes(type) }];
  });
}

export function formOf(value: Parameter, temporal: boolean): string {
  if (!value) return `${value}`;
  const text = value.toString('latin1', 0, LONGEST);
  // The count of digits tells a date from a date with a time.
  if (temporal) return text.replace(/\d/g, '9');
  return text.replace(/-?\d+/g, (digits) => {
    const sign = digits.startsWith('-') ? '-' : '';
    if (digits.length < 19) return `${sign}9`;
    return `${sign}${digits.length}:${INTEGER_BOUNDS.filter((bound) => BigInt(digits) >= bound).length}`;
  });
}
