/** Conditions that no row meets, such as `1 = 0`. They share a shape with `1 = 1`, so each statement's literals decide. */
import type { LexMode } from '../../sql/facts.js';
import type { FoldedValue } from '../../sql/fold.js';
import { Token } from '../../sql/lexer.js';
import { slotValues } from '../../sql/values.js';
import type { Condition } from './tree.js';

export type EmptyTest =
  | { readonly type: 'false' }
  /** `WHERE 0` and `LIMIT 0`; `a IN (NULL)`. */
  | { readonly type: 'zero' | 'nulls'; readonly slots: readonly number[] }
  | { readonly type: 'compare'; readonly operator: string; readonly slots: readonly number[] };

/** Each of them, if it holds, leaves no row that meets the condition. */
export function emptyTests(condition: Condition): EmptyTest[] {
  switch (condition.type) {
    case 'and':
      return condition.parts.flatMap(emptyTests);
    case 'false':
      return [{ type: 'false' }];
    case 'value':
      return [{ type: 'zero', slots: [condition.slot] }];
    case 'in': {
      const slots = condition.list.flatMap((item) => (item.type === 'value' ? item.slot : []));
      return slots.length === condition.list.length ? [{ type: 'nulls', slots }] : [];
    }
    case 'compare': {
      const { operator, left, right } = condition;
      if (left.type !== 'value' || right.type !== 'value') return [];
      return [{ type: 'compare', operator, slots: [left.slot, right.slot] }];
    }
    default:
      return [];
  }
}

/** Parameters do not count, so that the answer is known when a statement is prepared. */
export function holds(test: EmptyTest, sql: Buffer, mode: LexMode): boolean {
  if (test.type === 'false') return true;
  const values = slotValues(sql, mode, test.slots);
  if (test.type === 'nulls') return values.every((value) => isNull(value, sql));
  const [a, b] = values.map((value) => integerOf(value, sql));
  if (values.length !== test.slots.length || a === undefined) return false;
  if (test.type !== 'compare') return a === 0;
  if (b === undefined) return false;
  const { operator } = test;
  if (operator === '<=>') return a !== b;
  return !(operator === '!=' ? '<>' : operator).includes(a < b ? '<' : a > b ? '>' : '=');
}

export const isNull = (value: FoldedValue, sql: Buffer): boolean => wordOf(value, sql) === 'null';

function wordOf({ token, start, end }: FoldedValue, sql: Buffer): string {
  return token === Token.WORD ? sql.toString('latin1', start, end).toLowerCase() : '';
}

function integerOf(value: FoldedValue, sql: Buffer): number | undefined {
  const { token, start, end, negative } = value;
  if (wordOf(value, sql) === 'false') return 0;
  const digits = token === Token.NUMBER && end - start < 10 ? sql.toString('latin1', start, end) : '';
  return /^\d+$/.test(digits) ? Number(digits) * (negative ? -1 : 1) : undefined;
}
