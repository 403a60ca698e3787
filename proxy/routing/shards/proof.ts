/**
 * Goes through a statement's queries for two proofs. It is confined if it needs only rows whose keys it gives. It is tied
 * if each of its rows is made from the rows of one key and from copied tables, on that key's shard and on no other.
 */
import type { SpreadFault } from '../refusals.js';
import { Confinement } from './confinement.js';
import { type EmptyTest, emptyTests } from './emptiness.js';
import { implications } from './implications.js';
import { isPerKey, keyAt, type Output, outputOf, resolved, type Rows } from './output.js';
import {
  joined,
  type Key,
  keyNamed,
  merges,
  type Relation,
  type Scope,
  type Source,
  sourcesNamed,
  type TableKind,
} from './scope.js';
import { freeTies, isFree, type Link, newTie, tie } from './ties.js';
import { type Block, type Cte, type Filter, type From, type Join, type Operand, type Query, Unparsed } from './tree.js';

export interface Subject {
  readonly schema: string;
  /** In lower case. */
  readonly key: string;
  /** Whether a range of keys chooses shards. */
  readonly ordered: boolean;
  readonly cteNamesIgnoreCase: boolean;
  kindOf(schema: string | undefined, table: string): TableKind;
}

/** A common table expression, and where it was defined. Within its own query it has no `context`. */
interface Named {
  readonly cte: Cte;
  readonly context: Context | undefined;
  readonly before: Named | undefined;
  readonly recursive: boolean;
  /** It is defined further on, which only MariaDB's WITH RECURSIVE takes. */
  readonly ahead?: boolean;
}

interface Context {
  readonly outer: Scope | undefined;
  readonly ctes: Named | undefined;
}

/** A common table expression is read again for each mention, and no client is served meanwhile. */
const MOST_TOKENS = 100_000;
const MAX_DEPTH = 100;
const NO_RELATION: Relation = { sources: [], keys: new Map() };

export class Proof {
  readonly confinement = new Confinement();
  /** If a test holds, no row of its tables matters. */
  readonly empties: { test: EmptyTest; tables: readonly Key[] }[] = [];
  /** Why it is not tied. */
  untied: SpreadFault | undefined;
  /** It is tied only once the LIMIT of its first table has been applied over all shards. */
  paged = false;
  private page: From | undefined;
  private tokensRead = 0;
  private depth = 0;

  constructor(private readonly subject: Subject) {}

  /** Throws Unparsed. `pages` lets its first table be a page. */
  read(query: Query, pages: boolean): Output {
    let first = pages && query.body.type === 'block' ? query.body.from : undefined;
    while (first?.type === 'join') first = first.keeps === 'right' ? undefined : first.left;
    this.page = first;
    return this.readQuery(query, { outer: undefined, ctes: undefined });
  }

  private readQuery({ ctes, recursive, body }: Query, around: Context): Output {
    if (++this.depth > MAX_DEPTH) throw new Unparsed();
    const context = withCtes(ctes, recursive, around);
    let output: Output;
    if (body.type === 'block') output = this.readBlock(body, context);
    else {
      const parts = body.parts.map((part) => this.readQuery(part, context));
      this.readSubqueries(body.subqueries, NO_RELATION, context);
      const all = (rows: Rows): boolean => parts.every((part) => part.rows === rows);
      const rows = all('whole') ? 'whole' : all('split') && body.keepsRows ? 'split' : 'mixed';
      output = parts.length === 1 && body.keepsRows ? parts[0] : { rows, blocks: parts.flatMap((part) => part.blocks) };
    }
    this.depth--;
    return output;
  }

  private readBlock(block: Block, context: Context): Output {
    const { tables } = this.confinement;
    const first = tables.length;
    const relation = this.readFrom(block.from, context, context.outer);
    const { sources } = relation;
    const pinned: Key[] = [];
    if (block.where) {
      tie(this.readFilter(block.where, relation, sources, context, pinned), sources, sources);
      for (const test of emptyTests(block.where.condition)) this.empties.push({ test, tables: tables.slice(first) });
    }
    this.readSubqueries(block.subqueries, relation, context);

    const scope = { relation, outer: context.outer };
    const read = resolved(block, relation, (operand) => this.keyOf(operand, scope));
    const ties = freeTies(sources).size;
    if (ties > 1) this.untied ??= 'join';
    // An aggregate of an outer query's columns alone is that query's.
    const isOwn = (table: string | undefined): boolean =>
      table === undefined ? sources.some(({ alias }) => alias) : sourcesNamed(relation, table).length > 0;
    const lends = block.aggregates.some((columns) => columns.length > 0 && !columns.some(({ table }) => isOwn(table)));
    if (lends && context.outer) this.untied ??= 'subquery';
    // Then one shard has all the rows that its LIMIT chooses from.
    const hasOneKey = pinned.some((key) => !key.nullable && isFree(key));
    let rows: Rows = 'mixed';
    // Each shard would draw its own.
    if (ties === 0) rows = block.random && tables.length === first ? 'mixed' : 'whole';
    else if (isPerKey(read, (key) => !key.nullable && isFree(key)))
      rows = block.limit === undefined || hasOneKey ? 'split' : block.limit.slot === undefined ? 'mixed' : 'page';
    return { rows, blocks: [read], only: read };
  }

  /** `beside` is what a LATERAL table sees. */
  private readFrom(from: From, context: Context, beside: Scope | undefined): Relation {
    if (from.type === 'join') return this.readJoin(from, context, beside);
    const named = from.type === 'table' && from.schema === undefined ? this.cteNamed(from.name, context) : undefined;
    const table = from.type === 'table' && !named ? this.subject.kindOf(from.schema, from.name) : undefined;
    const source: Source = { alias: from.alias, table, keys: new Map(), tie: undefined };
    if (table === 'sharded') {
      const key = { source, nullable: false, equals: [] };
      source.keys.set(this.subject.key, key);
      source.tie = newTie();
      this.confinement.tables.push(key);
    } else if (from.type === 'function')
      this.readSubqueries(from.subqueries, NO_RELATION, { ...context, outer: beside });
    else if (from.type === 'derived') {
      const output = this.readQuery(from.query, from.lateral ? { ...context, outer: beside } : context);
      const isPage = from === this.page && output.rows === 'page' && from.query.body.type === 'block';
      this.paged ||= isPage;
      this.derive(source, output, from.columns, isPage);
    } else if (named?.context) {
      if ((this.tokensRead += named.cte.tokens) > MOST_TOKENS) throw new Unparsed();
      const output = this.readQuery(named.cte.query, named.context);
      const repeats = named.recursive && output.only === undefined && output.rows !== 'whole';
      this.derive(source, repeats ? { ...output, rows: 'mixed' } : output, named.cte.columns, false);
    }
    return { sources: [source], keys: source.keys };
  }

  private derive(source: Source, output: Output, columns: readonly string[] | undefined, isPage: boolean): void {
    if (output.rows === 'split' || isPage) source.tie = newTie();
    else if (output.rows !== 'whole') this.untied ??= 'derived';
    for (const [name, inner] of outputOf(output, columns)) {
      // A key that is tied to an outer query may not be that of the row.
      if (!source.tie || isFree(inner)) source.keys.set(name, this.expose(inner, output, source));
    }
  }

  /** The key as a column of the query's result. */
  private expose(inner: Key, { rows, only }: Output, source: Source): Key {
    const key = { source, nullable: inner.nullable || (rows !== 'split' && rows !== 'page'), equals: [] };
    this.confinement.imply(inner, key);
    const separable = only && !only.block.limit && !inner.nullable && isPerKey(only, (other) => other === inner);
    if (separable) this.confinement.imply(key, inner);
    return key;
  }

  private readJoin(join: Join, context: Context, beside: Scope | undefined): Relation {
    const left = this.readFrom(join.left, context, beside);
    const right = this.readFrom(
      join.right,
      context,
      join.keeps === 'right' ? beside : { relation: left, outer: beside },
    );
    const relation = joined(left, right, join);
    // The condition of an outer join does not filter the side that is kept whole.
    const { sources: filtered } = join.keeps === 'left' ? right : join.keeps === 'right' ? left : relation;
    const links = join.on ? this.readFilter(join.on, relation, filtered, context) : [];
    for (const [name, key] of left.keys) {
      const other = merges(join.using, name) ? right.keys.get(name) : undefined;
      if (other) links.push(this.link([key, other], filtered));
    }
    for (const [a, b] of links.flatMap((link) => [link, link.toReversed()]))
      if (filtered.includes(a.source) && relation.sources.includes(b.source)) a.equals.push(b);
    const attached = tie(links, filtered, relation.sources);
    if (join.keeps === undefined) return relation;
    // Each shard would add a row of NULLs for what it lacks.
    if (!attached) this.untied ??= freeTies(relation.sources).size > 1 ? 'join' : 'outer_join';
    for (const { keys } of filtered) for (const key of keys.values()) key.nullable = true;
    return relation;
  }

  /**
   * Reads a condition that every row of the `filtered` sources must meet, and returns its links. The keys that it allows
   * one value are added to `pinned`.
   */
  private readFilter(
    filter: Filter,
    relation: Relation,
    filtered: readonly Source[],
    context: Context,
    pinned: Key[] = [],
  ): Link[] {
    const scope = { relation, outer: context.outer };
    const outputs = new Map(
      filter.subqueries.map((query) => [query, this.readQuery(query, { ...context, outer: scope })]),
    );
    const unproven = new Set([...outputs.values()].filter(({ rows }) => rows !== 'whole'));
    const keyOf = (operand: Operand): Key | undefined => this.keyOf(operand, scope);
    const member = (left: readonly Operand[], query: Query, negated: boolean): Link[] => {
      const output = outputs.get(query);
      return left.flatMap((operand, place): Link[] => {
        const [key, inner] = [keyOf(operand), output?.only && keyAt(output.only, place)];
        const placed = left.slice(0, place).every(({ type }) => type === 'column');
        // NOT IN tells NULL from false, and that depends on the rows of other keys.
        if (!output || !key || !inner || !placed || (negated && (key.nullable || inner.nullable))) return [];
        if (output.rows === 'split' && key.source.tie && isFree(inner)) unproven.delete(output);
        const result = this.expose(inner, output, { ...inner.source, tie: undefined });
        this.confinement.imply(key, result);
        return [[key, result]];
      });
    };
    const { values, links } = implications(filter.condition, { keyOf, member, ordered: this.subject.ordered });
    if (unproven.size > 0) this.untied ??= 'subquery';
    for (const [key, given] of values.filter(([{ source }]) => filtered.includes(source))) {
      this.confinement.give(key, given);
      if (given.length === 1 && given[0].by === 'equal') pinned.push(key);
    }
    return links.map((link) => this.link(link, filtered));
  }

  private link(link: Link, filtered: readonly Source[]): Link {
    const [a, b] = link;
    if (filtered.includes(b.source)) this.confinement.imply(a, b);
    if (filtered.includes(a.source)) this.confinement.imply(b, a);
    return link;
  }

  private readSubqueries(queries: readonly Query[], relation: Relation, context: Context): void {
    const inside = { ...context, outer: { relation, outer: context.outer } };
    for (const query of queries) if (this.readQuery(query, inside).rows !== 'whole') this.untied ??= 'subquery';
  }

  private keyOf(operand: Operand, scope: Scope): Key | undefined {
    return operand.type === 'column' ? keyNamed(operand, scope, this.subject.schema) : undefined;
  }

  private cteNamed(name: string, { ctes }: Context): Named | undefined {
    const folded = (text: string): string => (this.subject.cteNamesIgnoreCase ? text.toLowerCase() : text);
    let named = ctes;
    while (named && folded(named.cte.name) !== folded(name)) named = named.before;
    if (named?.ahead) throw new Unparsed();
    return named;
  }
}

function withCtes(ctes: readonly Cte[], recursive: boolean, context: Context): Context {
  let ahead = context.ctes;
  if (recursive) for (const cte of ctes) ahead = { cte, context: undefined, before: ahead, recursive, ahead: true };
  return ctes.reduce(
    ({ outer, ctes: before }, cte): Context => {
      const own = recursive ? { cte, context: undefined, before, recursive } : before;
      return { outer, ctes: { cte, context: { outer, ctes: own }, before, recursive } };
    },
    { ...context, ctes: ahead },
  );
}
