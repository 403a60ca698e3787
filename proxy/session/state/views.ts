/**
 * Which names are views that must run on the primary. A view's text is not in the statement that reads it, and it may
 * call a stored function or ask about the connection.
 */
import { LRUCache } from 'lru-cache';
import type { TableName } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';

/** Whose tables are meant. */
export interface Scope {
  readonly user: string;
  readonly cluster: string;
  readonly schema: string | undefined;
}

export interface Verdict {
  /** `plain` for tables, and for views that any server can serve. */
  readonly kind: 'plain' | 'opaque' | 'unknown';
  readonly until: number;
}

const UNKNOWN: Verdict = { kind: 'unknown', until: Infinity };

export class Views {
  /** Rises whenever what is known is dropped. */
  epoch = 0;
  /** Rises with every change. */
  version = 0;
  private readonly verdicts = new LRUCache<string, Verdict>({ max: 20_000 });

  clear(): void {
    this.epoch++;
    this.version++;
    if (this.verdicts.size > 0) for (const key of [...this.verdicts.keys()]) this.verdicts.delete(key);
  }

  /** `epoch` is that in which the server was asked. */
  learn(table: TableName, scope: Scope, verdict: Verdict, epoch: number): void {
    if (epoch !== this.epoch || verdict.until === 0) return;
    this.version++;
    this.verdicts.set(keyOf(table, scope), verdict);
  }

  /** What is known of all these names together. */
  verdict(tables: readonly TableName[], scope: Scope, now: number): Verdict {
    let until = Infinity;
    for (const table of tables) {
      const verdict = this.verdicts.get(keyOf(table, scope));
      if (verdict === undefined || verdict.until <= now) return UNKNOWN;
      if (verdict.kind === 'opaque') return verdict;
      until = Math.min(until, verdict.until);
    }
    return { kind: 'plain', until };
  }
}

/** The verdict on one shape's tables for whoever asked last, which spares a lookup for each name. */
export class VerdictCache {
  private last: (Scope & Verdict & { readonly version: number }) | undefined = undefined;

  constructor(private readonly tables: readonly TableName[]) {}

  get(views: Views, { user, cluster, schema }: Scope, now: number): Verdict['kind'] {
    const { last } = this;
    const same = last?.version === views.version && last.schema === schema && last.cluster === cluster;
    if (same && last.user === user && last.until > now) return last.kind;
    const { kind, until } = views.verdict(userTables(this.tables, schema), { user, cluster, schema }, now);
    this.last = { user, cluster, schema, kind, until, version: views.version };
    return kind;
  }
}

export const userTables = (tables: readonly TableName[], current: string | undefined): TableName[] =>
  tables.filter(({ schema = current }) => schema === undefined || !isSystemSchema(schema));

export const keyOf = (table: TableName, scope: Scope): string =>
  `${scope.user}\0${scope.cluster}\0${table.schema ?? scope.schema}\0${table.name}`;
