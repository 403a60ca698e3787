/** Proves from a syntax tree that every row of a sharded table that matters has a key given in the statement. */
import type { ShardFault } from '../refusals.js';
import type { Name, Node } from './syntax.js';

export interface Subject {
  /** In lower case. */
  readonly key: string;
  isSharded(schema: string | undefined, table: string): boolean;
}

/** The place in a select list that becomes the key of a new row, and the number of the row's columns. */
export interface KeyColumn {
  readonly place: number;
  readonly width: number;
}

/** One mention of a table, a derived table or a common table expression. */
interface Source {
  readonly alias: string | undefined;
  readonly sharded: boolean;
  confined: boolean;
  /** The sources that are confined if this one is. */
  readonly implies: Source[];
}

interface Scope {
  readonly outer: Scope | undefined;
  readonly sources: Source[];
  readonly ctes: Set<string | undefined>;
  /** The sources that USING has given one key column. */
  readonly merged: Set<Source>;
}

const DISJUNCTIONS = new Set(['OR', 'XOR']);
/** In one FROM. The servers join no more than 61. */
const MOST_TABLES = 64;

export class Confinement {
  /** The names of the tables met. */
  readonly seen = new Set<string>();
  private readonly sharded: Source[] = [];
  private readonly filters: number[] = [];
  private readonly stored: number[] = [];
  private assigns = false;
  private mentionsKey = false;
  private fault: ShardFault | undefined;

  constructor(private readonly subject: Subject) {}

  read(statement: Node, keyColumn: KeyColumn | undefined): void {
    this.readStatement(statement, undefined, keyColumn);
  }

  result(): { filters: number[]; stored: number[]; assigns: boolean; fault: ShardFault | undefined } {
    const pending = this.sharded.filter(({ confined }) => confined);
    for (const source of pending) {
      for (const implied of source.implies) {
        if (!implied.confined) pending.push(implied);
        implied.confined = true;
      }
    }
    const loose = this.sharded.some(({ confined }) => !confined);
    const unconfined = this.mentionsKey && pending.length === 0 ? 'key_not_plain' : 'no_key';
    const { filters, stored, assigns } = this;
    return { filters, stored, assigns, fault: this.fault ?? (loose ? unconfined : undefined) };
  }

  private readStatement(node: Node, outer: Scope | undefined, keyColumn?: KeyColumn): void {
    const named = newScope(outer);
    const recursive = node.with?.some((cte) => cte.recursive);
    for (const { name, stmt } of node.with ?? []) {
      if (recursive) named.ctes.add(text(name));
      this.readNested(stmt, named);
      named.ctes.add(text(name));
    }
    const { from, table, where, set, with: _ctes, _next, ...rest } = node;
    const scope = newScope(named);
    this.readTables(node.type === 'update' ? (table as Node[]) : from, scope);
    if (where) this.readCondition(where, scope, scope.sources, true);
    for (const assignment of set ?? []) this.readAssignment(assignment, scope);
    if (keyColumn !== undefined) this.readKeyColumn(node.columns ?? [], keyColumn, scope);
    this.readNested([where, set, Object.values(rest)], scope);
    if (_next) this.readStatement(_next, named, keyColumn);
  }

  /** Reads the queries anywhere inside `value`. */
  private readNested(value: unknown, scope: Scope): void {
    if (typeof value !== 'object' || value === null) return;
    if ((value as Node).type === 'select') this.readStatement(value, scope);
    else for (const child of Object.values(value)) this.readNested(child, scope);
  }

  /** Adds a list of tables to the scope, and returns them. */
  private readTables(from: Node | Node[] | null | undefined, scope: Scope): Source[] {
    const first = scope.sources.length;
    let left: Source[] = [];
    for (const item of [from ?? []].flat().flatMap((node) => [node, ...(node.joins ?? [])])) {
      if (scope.sources.length > MOST_TABLES) {
        this.fault ??= 'unparsed';
        break;
      }
      const right = Array.isArray(item.expr) ? this.readTables(item.expr, scope) : [this.addSource(item, scope)];
      if (item.join === undefined) left = [];
      // The condition of an outer join does not filter the side that is kept whole.
      const both = [...left, ...right];
      const filtered = item.join?.startsWith('LEFT') ? right : item.join?.startsWith('RIGHT') ? left : both;
      if (item.on) this.readCondition(item.on, scope, filtered, false);
      if (item.using?.some((column) => lower(column) === this.subject.key)) {
        for (const a of left) for (const b of right) this.link(a, b, filtered);
        for (const source of both) scope.merged.add(source);
      }
      this.readNested(item.on, scope);
      left = both;
    }
    return scope.sources.slice(first);
  }

  private addSource(item: Node, scope: Scope): Source {
    const table = text(item.table as Name);
    const schema = text(item.db);
    // A derived table does not see the tables beside it.
    if (table === undefined) this.readNested(item.expr, newScope(scope.outer));
    else this.seen.add(table);
    const isTable = table !== undefined && (schema !== undefined || !isCte(scope, table));
    const sharded = isTable && this.subject.isSharded(schema, table);
    const source: Source = { alias: text(item.as) ?? table, sharded, confined: false, implies: [] };
    scope.sources.push(source);
    if (sharded) this.sharded.push(source);
    return source;
  }

  /** Reads a condition that every row of the `filtered` sources must meet. */
  private readCondition(condition: Node, scope: Scope, filtered: readonly Source[], isWhere: boolean): void {
    this.mentionsKey ||= this.holdsKey(condition);
    for (const { type, operator, left, right } of conjuncts(condition)) {
      if (type !== 'binary_expr' || !left || !right || (operator !== '=' && operator !== 'IN')) continue;
      const [a, b] = [left, right].map((side) => this.keySources(side, scope, isWhere));
      const values = operator === 'IN' && Array.isArray(right.value) ? (right.value as Node[]) : [right];
      this.confine(a, values, filtered);
      if (operator === 'IN') continue;
      this.confine(b, [left], filtered);
      for (const one of a) for (const other of b) this.link(one, other, filtered);
    }
  }

  private confine(sources: readonly Source[], values: readonly Node[], filtered: readonly Source[]): void {
    const slots = values.flatMap((value) => slotOf(value) ?? []);
    const confined = sources.filter((source) => filtered.includes(source));
    if (confined.length === 0 || slots.length === 0 || slots.length < values.length) return;
    for (const source of confined) source.confined = true;
    this.filters.push(...slots);
  }

  private link(a: Source, b: Source, filtered: readonly Source[]): void {
    if (!a.sharded || !b.sharded) return;
    if (filtered.includes(b)) a.implies.push(b);
    if (filtered.includes(a)) b.implies.push(a);
  }

  /** The sharded sources whose key `node` is. An ON sees only some of the tables, so there it needs a qualifier. */
  private keySources(node: Node, scope: Scope, unqualified: boolean): Source[] {
    if (node.type !== 'column_ref' || !this.isKey(node) || node.suffix || node.prefix) return [];
    return this.owners(node, scope, unqualified);
  }

  private owners(column: Node, scope: Scope, unqualified: boolean): Source[] {
    const table = text(column.table as Name);
    if (table === undefined) {
      const sharded = unqualified ? scope.sources.filter((source) => source.sharded) : [];
      return sharded.length === 1 ? sharded : sharded.filter((source) => scope.merged.has(source));
    }
    for (let around: Scope | undefined = scope; around; around = around.outer) {
      const named = around.sources.filter(({ alias }) => alias?.toLowerCase() === table.toLowerCase());
      if (named.length > 0) return named.length === 1 && named[0].sharded && named[0].alias === table ? named : [];
    }
    return [];
  }

  private readAssignment(assignment: Node, scope: Scope): void {
    if (!this.isKey(assignment)) return;
    const table = lower(assignment.table as Name);
    if (!scope.sources.some(({ sharded, alias }) => sharded && (table === '' || lower(alias) === table))) return;
    const value = assignment.value as Node;
    const slot = slotOf(value);
    if (slot !== undefined) this.stored.push(slot);
    else if (this.keySources(value, scope, true).length === 0) this.fault = 'key_changed';
    this.assigns ||= slot !== undefined || scope.sources.length > 1;
  }

  private readKeyColumn(columns: readonly Node[], { place, width }: KeyColumn, scope: Scope): void {
    const items = columns.slice(0, place + 1).map(({ expr }) => expr as Node);
    // Folding merges like neighbours, and the list is then shorter than the row. It never merges a column's name.
    const counted = columns.length === width || items.every(({ type }) => type === 'column_ref');
    const item = !counted || items.some(({ column }) => column === '*') ? undefined : items.at(place);
    const slot = item && slotOf(item);
    if (slot !== undefined) this.stored.push(slot);
    else if (!item || this.keySources(item, scope, true).length === 0) this.fault ??= 'key_not_plain';
  }

  private isKey({ column }: Node): boolean {
    return lower(column) === this.subject.key;
  }

  private holdsKey(value: unknown): boolean {
    if (typeof value !== 'object' || value === null) return false;
    return this.isKey(value) || Object.values(value).some((child) => this.holdsKey(child));
  }
}

/**
 * The parts of a condition that must all hold. The parser gives AND and OR one precedence, so `a OR b AND c` comes as
 * an AND: any OR outside parentheses, wherever it is in the tree, leaves no part that must hold.
 */
function conjuncts(condition: Node): Node[] {
  const parts: Node[] = [];
  const add = (node: Node): void => {
    const { operator, left, right, parentheses } = node;
    if ((node === condition || parentheses) && hasBareDisjunction(node)) return;
    if (operator === 'AND' && left && right) [left, right].forEach(add);
    else parts.push(node);
  };
  add(condition);
  return parts;
}

function hasBareDisjunction({ operator, left, right, expr, type, value }: Node): boolean {
  if (DISJUNCTIONS.has(operator ?? '')) return true;
  const bounds = type === 'expr_list' ? (value as Node[]) : undefined;
  return [left, right, expr, bounds].flat().some((child) => child && !child.parentheses && hasBareDisjunction(child));
}

function slotOf({ type, value, prefix, suffix }: Node): number | undefined {
  return type === 'single_quote_string' && !prefix && !suffix ? Number(value) : undefined;
}

function newScope(outer: Scope | undefined): Scope {
  return { outer, sources: [], ctes: new Set(), merged: new Set() };
}

function isCte(scope: Scope | undefined, name: string): boolean {
  return scope !== undefined && (scope.ctes.has(name) || isCte(scope.outer, name));
}

function text(name: Name): string | undefined {
  return typeof name === 'string' ? name : name?.value;
}

function lower(name: Name): string {
  const value: unknown = text(name);
  return typeof value === 'string' ? value.toLowerCase() : '';
}
