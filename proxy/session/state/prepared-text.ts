/** The text of a prepared statement, kept so that an execute of a long one neither copies nor compares it. */
import { createHash } from 'node:crypto';
import { LONG_TEXT } from '../../sql/bounds.js';

/** The start of a long text stays in its key, since a connection's copies are bounded by the length of their keys. */
const LONGEST_KEY = 4 << 20;

const keys = new WeakMap<Buffer, string>();

/** Equal only for equal texts. `sql` must never change. */
export function textKey(sql: Buffer): string {
  if (sql.length <= LONGEST_KEY) return sql.toString('latin1');
  let key = keys.get(sql);
  key ??= createHash('sha256').update(sql).digest('base64') + sql.toString('latin1', 0, LONGEST_KEY);
  keys.set(sql, key);
  return key;
}

/** A short one is one character per byte: a small Buffer would hold on to its whole slab. */
export const keptText = (sql: Buffer): string | Buffer =>
  sql.length <= LONG_TEXT ? sql.toString('latin1') : Buffer.from(sql);
