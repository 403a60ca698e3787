/** The statement by which each shard groups its own rows, built up column by column. */
import type { LexMode } from '../sql/facts.js';
import { type Fragments, joined, sql } from '../sql/fragments.js';
import { type Expression, identityOf, sqlOf } from './expression.js';
import type { KeyColumn } from './measures.js';
import { withinGroup } from './query.js';
import type { Select } from './select.js';
import type { SortKey } from './sort-keys.js';

/** Makes a further column from a value. */
export type Derivation = (value: Fragments) => Fragments;

/**
 * Weights and the like are taken in an outer query. Beside the values they would not pass ONLY_FULL_GROUP_BY, and
 * RAND() would be drawn twice.
 */
export class Partials {
  /** The inner query's list, by identity. */
  private readonly values = new Map<string, { readonly expression: Expression; readonly place: number }>();
  /** Places in that list. */
  private readonly grouping = new Set<number>();
  /** The outer query's list. */
  private readonly columns: string[] = [];

  constructor(
    private readonly select: Select,
    private readonly mode: LexMode,
  ) {}

  get grouped(): boolean {
    return this.grouping.size > 0;
  }

  /** The place of a value, or of something made from it, in the shards' rows. */
  column(expression: Expression, derive?: Derivation): number {
    const value = sql`d.c${this.placeOf(expression)}`;
    const text = (derive?.(value) ?? value).join('');
    if (!this.columns.includes(text)) this.columns.push(text);
    return this.columns.indexOf(text);
  }

  keys(expression: Expression, keys: readonly SortKey[]): KeyColumn[] {
    return keys.map((key) => ({ ...key, index: this.column(expression, key.of) }));
  }

  groupBy(expression: Expression): void {
    this.grouping.add(this.placeOf(expression));
  }

  sql(limit: Fragments): Fragments {
    const places = [...this.grouping].map((place) => sql`${place + 1}`);
    const grouping = this.grouped ? sql`GROUP BY ${joined(places)}` : [];
    const values = [...this.values.values()];
    const grouped = values.flatMap(({ expression, place }) => (this.grouping.has(place) ? [expression] : []));
    const list = values.map(({ expression, place }) =>
      this.grouping.has(place) ? sqlOf(expression) : withinGroup(expression, grouped, this.mode),
    );
    return this.around(list, sql`${this.select.where} ${grouping}`, limit);
  }

  /** The one row that aggregates without GROUP BY make of no rows. */
  sqlForNoRows(): Fragments {
    const list = [...this.values.values()].map(({ expression, place }) =>
      this.grouping.has(place) ? sql`MIN(${sqlOf(expression)})` : sqlOf(expression),
    );
    return this.around(list, sql`WHERE FALSE`, sql`LIMIT 1`);
  }

  private around(values: readonly Fragments[], clauses: Fragments, limit: Fragments): Fragments {
    const { ctes, hints, from, locks } = this.select;
    const list = joined(values.map((value, i) => sql`${value} AS c${i}`));
    const inner = sql`SELECT ${hints} ${list} ${from} ${clauses}`;
    const plain = this.columns.length === values.length && this.columns.every((text, i) => text === `d.c${i}`);
    if (plain) return sql`${ctes} ${inner} ${limit} ${locks}`;
    return sql`${ctes} SELECT ${this.columns.join(', ')} FROM (${inner} ${locks}) d ${limit}`;
  }

  private placeOf(expression: Expression): number {
    const id = identityOf(expression);
    const value = this.values.get(id) ?? { expression, place: this.values.size };
    this.values.set(id, value);
    return value.place;
  }
}
