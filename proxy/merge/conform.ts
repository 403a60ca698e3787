/**
 * Gives a value the form of the client's column. A server's types depend on its plan, so two shards may give one
 * column as INT and BIGINT, or as an integer and a DECIMAL.
 */
import { binaryNumber, type Cell, type ColumnInfo, isFloating, isNumber, numberText } from '../wire/cells.js';
import { ColumnFlag, ColumnType } from '../wire/constants.js';
import { TEMPORAL_TYPES } from '../wire/execute.js';
import { rescaled } from './decimal.js';
import { shardsDiffer } from './refusals.js';
import { NOT_FIXED } from './sort-keys.js';

const isDecimal = ({ type }: ColumnInfo): boolean => type === ColumnType.NEWDECIMAL;

/** Whether a value of the one is, byte for byte, a value of the other. */
export function isAlike(a: ColumnInfo, b: ColumnInfo, binary: boolean): boolean {
  if (isNumber(a) || isNumber(b)) {
    const integers = !isDecimal(a) && !isFloating(a);
    const sameKind = isNumber(a) && isNumber(b) && isDecimal(a) === isDecimal(b) && isFloating(a) === isFloating(b);
    return (
      sameKind &&
      (a.flags & ~b.flags & ColumnFlag.ZEROFILL) === 0 &&
      (integers || Math.min(a.decimals, NOT_FIXED) === Math.min(b.decimals, NOT_FIXED)) &&
      (!binary || a.size === b.size)
    );
  }
  const family = ({ type }: ColumnInfo): number =>
    type === ColumnType.TIME ? 2 : Number(TEMPORAL_TYPES.includes(type));
  return !binary || (family(a) === family(b) && a.size === b.size);
}

/** Throws a Refusal where no plan explains the difference. */
export function conform(cell: Cell, from: ColumnInfo, to: ColumnInfo, binary: boolean): Cell {
  if (cell === null || isAlike(from, to, binary)) return cell;
  if (isNumber(from) && isNumber(to)) return numberFor(numberText(cell, from, binary), to, binary);
  // MariaDB's temporary tables keep a BIT as an integer.
  if (isNumber(from) && to.type === ColumnType.BIT) return bitsFor(BigInt(numberText(cell, from, binary)), to);
  if (from.type === ColumnType.BIT && isNumber(to))
    return numberFor(`${BigInt(`0x${Buffer.from(cell, 'latin1').toString('hex')}`)}`, to, binary);
  throw shardsDiffer();
}

/** `text` is a number as a server prints it. */
export function numberFor(text: string, column: ColumnInfo, binary: boolean): string {
  if (!isFloating(column)) text = rescaled(text, isDecimal(column) ? column.decimals : 0);
  else if (!binary && column.decimals < NOT_FIXED && Math.abs(Number(text)) < 1e21)
    return Number(text).toFixed(column.decimals);
  return binary ? binaryNumber(text, column) : text;
}

const bitsFor = (value: bigint, { length }: ColumnInfo): string =>
  Buffer.from(value.toString(16).padStart(2 * Math.ceil(length / 8), '0'), 'hex').toString('latin1');
