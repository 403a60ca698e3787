/** A set of session system variables. Equal sets are nearly always one object, so the hot path compares pointers. */
import { isUtf8 } from 'node:buffer';
import { LRUCache } from 'lru-cache';

/** UTF-8, one character per byte. */
export type Value = string | null;

export const isOn = (value: Value | undefined): boolean => value === '1' || value === 'ON';

/** Stands for the isolation level under either of its names. */
export const ISOLATION = 'transaction_isolation';

export const INCREMENT = 'auto_increment_increment';
export const OFFSET = 'auto_increment_offset';

/** Defaults that change what a statement means. A client has the primary's on every server of a cluster. */
export const CARRIED = [
  'autocommit',
  'character_set_client',
  'character_set_results',
  'collation_connection',
  'completion_type',
  'default_week_format',
  'div_precision_increment',
  'group_concat_max_len',
  'lc_time_names',
  'sql_mode',
  'time_zone',
];

const ALWAYS_CARRIED = new Set([...CARRIED, ISOLATION, 'tx_isolation', 'character_set_connection']);

/** Whether every connection is given the session's value. `own` are the variables that the client has set. */
export const isCarried = (name: string, own: Variables | undefined): boolean =>
  ALWAYS_CARRIED.has(name) || own?.get(name) !== undefined;

const interned = new LRUCache<string, Variables>({ maxSize: 4 << 20, sizeCalculation: (_, key) => key.length + 256 });

/** A moment, which the server shows and takes in the session's time zone. It is kept in seconds, or as NULL for none. */
export const AS_OF = 'system_versioning_asof';

/** The expression for a value that `assignment` takes. */
export function reading(name: string): string {
  const variable = `@@session.${name}`;
  return name === AS_OF ? `IF(${variable} = 'DEFAULT', NULL, UNIX_TIMESTAMP(${variable}))` : variable;
}

/** Hexadecimal reads the same under every `sql_mode` and character set. Digits go as a number, unless `asText`. */
export function assignment(name: string, value: Value | undefined, asText = false): string {
  if (value === undefined) return `@@session.${name} = DEFAULT`;
  if (name === AS_OF) return `@@session.${name} = ${value === null ? 'DEFAULT' : `FROM_UNIXTIME(${value})`}`;
  if (value === null || (!asText && /^-?\d+(\.\d+)?$/.test(value))) return `@@session.${name} = ${value ?? 'NULL'}`;
  const bytes = Buffer.from(value, 'latin1');
  // A few variables keep a client's bytes as they came.
  return `@@session.${name} = ${isUtf8(bytes) ? '_utf8mb4' : '_binary'} X'${bytes.toString('hex')}'`;
}

export class Variables {
  static readonly NONE = Variables.of([]);

  private lastMerge: { base: Variables; merged: Variables } | undefined;

  private constructor(private readonly values: ReadonlyMap<string, Value>) {}

  static of(entries: Iterable<readonly [string, Value]>): Variables {
    const sorted = [...new Map(entries)].sort(([a], [b]) => (a < b ? -1 : 1));
    const key = JSON.stringify(sorted);
    let variables = interned.get(key);
    if (variables === undefined) interned.set(key, (variables = new Variables(new Map(sorted))));
    return variables;
  }

  get(name: string): Value | undefined {
    return this.values.get(name);
  }

  /** `undefined` returns a variable to its default. */
  with(changes: Iterable<readonly [string, Value | undefined]>): Variables {
    const values = new Map(this.values);
    for (const [name, value] of changes) {
      if (value === undefined) values.delete(name);
      else values.set(name, value);
    }
    return Variables.of(values);
  }

  /** These, and the rest of `base`. */
  over(base: Variables): Variables {
    if (this.lastMerge?.base !== base) this.lastMerge = { base, merged: base.with(this.values) };
    return this.lastMerge.merged;
  }

  names(): Iterable<string> {
    return this.values.keys();
  }

  /** What to SET on a connection that has `current`, in that order. */
  differencesFrom(current: Variables): string[] {
    const names = [...new Set([...current.values.keys(), ...this.values.keys()])].sort();
    const differing = names.filter((name) => current.get(name) !== this.get(name));
    // Setting max_join_size also changes sql_big_selects.
    if (differing.includes('max_join_size')) differing.push('sql_big_selects');
    return differing;
  }
}
