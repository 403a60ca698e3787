/** One cluster's tables, views and triggers, as far as statements have needed them. */
import { LRUCache } from 'lru-cache';
import type { WideWrite } from '../telemetry/snapshot.js';
import type { Name, Relation, Source, Triggers } from './entries.js';
import { describeObstacle, type Obstacle } from './obstacles.js';

/** Names on each shelf. With tenants that share their definitions, each takes about 100 bytes. */
const MOST_NAMES = 250_000;
const MOST_DEFINITIONS = 10_000;
const MOST_OBSTACLES = 100;

/** What holds for one user only, and perhaps only `until` a time of `performance.now()`. */
export interface Limit {
  readonly user: string;
  readonly until: number;
}

interface Entry<T> {
  readonly value: T;
  readonly until: number;
}

/** Entries by schema and name. The schema that was used longest ago goes first. */
class Shelf<T extends object> {
  private readonly schemas = new LRUCache<string, { names: Map<string, Entry<T>>; size: number }>({
    maxSize: MOST_NAMES,
    sizeCalculation: ({ size }) => size,
  });
  private readonly distinct = new LRUCache<string, Entry<T>>({ maxSize: MOST_DEFINITIONS, sizeCalculation: () => 1 });

  get({ schema, name }: Name, user: string, now: number): Entry<T> | undefined {
    const entry = this.schemas.get(schema)?.names.get(name) ?? this.schemas.get(`${user}\0${schema}`)?.names.get(name);
    return entry && entry.until > now ? entry : undefined;
  }

  set({ schema, name }: Name, value: T, limit: Limit | undefined): void {
    const key = limit ? `${limit.user}\0${schema}` : schema;
    const { names, size } = this.schemas.get(key) ?? { names: new Map<string, Entry<T>>(), size: sizeOf(key) + 2 };
    const grown = size + (names.has(name) ? 0 : sizeOf(name));
    names.set(name, limit && limit.until < Infinity ? { value, until: limit.until } : this.intern(value));
    this.schemas.set(key, { names, size: grown });
  }

  private intern(value: T): Entry<T> {
    const text = JSON.stringify(value);
    const entry = this.distinct.get(text) ?? { value, until: Infinity };
    this.distinct.set(text, entry);
    return entry;
  }
}

/** A client can ask for a name of any length. */
const sizeOf = (name: string): number => 1 + (name.length >> 6);

/** The catalogue as one user sees it at one time. `until` is when the first of the entries given so far expires. */
export class CatalogView implements Source {
  until = Infinity;

  constructor(
    private readonly shelves: Catalog['shelves'],
    private readonly user: string,
    private readonly now: number,
  ) {}

  relation(name: Name): Relation | undefined {
    return this.take(this.shelves.relations.get(name, this.user, this.now));
  }

  triggers(name: Name): Triggers | undefined {
    return this.take(this.shelves.triggers.get(name, this.user, this.now));
  }

  private take<T>(entry: Entry<T> | undefined): T | undefined {
    if (entry) this.until = Math.min(this.until, entry.until);
    return entry?.value;
  }
}

const newShelves = (): { relations: Shelf<Relation>; triggers: Shelf<Triggers> } => ({
  relations: new Shelf(),
  triggers: new Shelf(),
});

/** DDL comes in runs, such as a table, its rows and then its trigger. This many writes without any show that one is over. */
const WRITES_TO_SETTLE = 100;

export class Catalog {
  /** Rises whenever what is known is dropped. */
  epoch = 0;
  /** The cluster's mark at that time. A replica short of it may have older definitions. */
  mark = 0;
  /** Those of this epoch. What is put on earlier ones is lost, as it should be. */
  shelves = newShelves();
  private readonly obstacles = new Map<string, WideWrite>();
  /** Those of this epoch. */
  private writes = 0;

  get settled(): boolean {
    return this.writes >= WRITES_TO_SETTLE;
  }

  viewFor(user: string, now: number): CatalogView {
    return new CatalogView(this.shelves, user, now);
  }

  clear(mark: number): void {
    this.epoch++;
    this.mark = mark;
    this.shelves = newShelves();
    this.obstacles.clear();
    this.writes = 0;
  }

  countWrite(): void {
    if (!this.settled) this.writes++;
  }

  /** A write has counted for everything because of this. */
  noteObstacle(obstacle: Obstacle): void {
    const { schema, name } = obstacle.written;
    const key = `${schema}.${name}`;
    if (!this.obstacles.has(key) && this.obstacles.size < MOST_OBSTACLES)
      this.obstacles.set(key, describeObstacle(obstacle));
  }

  get wideWrites(): WideWrite[] {
    return [...this.obstacles.values()];
  }
}
