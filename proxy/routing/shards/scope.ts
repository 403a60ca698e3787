/** Which key a column's name means. A name that may mean anything else means none. */
import type { Column, Join } from './tree.js';

/** Sources with the same tie have one key in each row. */
export type Tie = symbol;

/** `other` is an unsharded table, or one of another schema. */
export type TableKind = 'sharded' | 'copied' | 'other';

/** One mention of a table, a derived table or a common table expression. */
export interface Source {
  readonly alias: string | undefined;
  /** Absent for all but a table. */
  readonly table: TableKind | undefined;
  /** Its columns that hold a key, by their names in lower case. */
  readonly keys: Map<string, Key>;
  /** Absent if each shard has all of its rows that matter there. */
  tie: Tie | undefined;
}

/** A column that holds the key of a sharded table's row. */
export interface Key {
  readonly source: Source;
  /** An outer join may have put NULL in its place. */
  nullable: boolean;
  /** The keys that a join has given its value, in each row in which it has one. */
  readonly equals: Key[];
}

/** A source, or a join of them. */
export interface Relation {
  readonly sources: readonly Source[];
  /** The keys that need no qualifier. One that two sources have is ambiguous, and the server refuses it. */
  readonly keys: ReadonlyMap<string, Key>;
}

export interface Scope {
  readonly relation: Relation;
  readonly outer: Scope | undefined;
}

/** The key and all that have its value. */
export function withEquals(key: Key): Key[] {
  const found = new Set([key]);
  for (const { equals } of found) for (const other of equals) found.add(other);
  return [...found];
}

export function joined(left: Relation, right: Relation, { keeps, using }: Join): Relation {
  const [first, second] = keeps === 'right' ? [right, left] : [left, right];
  const keys = new Map(first.keys);
  for (const [name, key] of second.keys) {
    // The column that an outer join makes of two is that of the side that it keeps.
    if (!merges(using, name)) {
      if (!keys.delete(name)) keys.set(name, key);
    } else if (keeps === undefined && !keys.has(name)) keys.set(name, key);
  }
  return { sources: [...left.sources, ...right.sources], keys };
}

export const merges = (using: Join['using'], name: string): boolean => using === 'natural' || using.includes(name);

/** `schema` is the sharded one. A bare name is sought in the innermost query alone, whose tables may all have it. */
export function keyNamed(column: Column, scope: Scope, schema: string): Key | undefined {
  const { table, name } = column;
  if (table === undefined) return scope.relation.keys.get(name);
  for (let around: Scope | undefined = scope; around; around = around.outer) {
    const named = sourcesNamed(around.relation, table);
    if (named.length === 0) continue;
    const [source] = named;
    const inSchema = column.schema === undefined || (column.schema === schema && source.table === 'sharded');
    return named.length === 1 && source.alias === table && inSchema ? source.keys.get(name) : undefined;
  }
  return undefined;
}

/** Some servers take no notice of case. */
export function sourcesNamed({ sources }: Relation, table: string): Source[] {
  return sources.filter(({ alias }) => alias?.toLowerCase() === table.toLowerCase());
}
