/** Where a shape has its keys. Made once per shape, from the folded text, so its size does not grow with the rows. */
import { append } from '../../sql/bounds.js';
import { countingOf } from '../../sql/counting.js';
import { insertTarget } from '../../sql/dml.js';
import type { Facts } from '../../sql/facts.js';
import type { Tokens } from '../../sql/tokens.js';
import type { ShardFault, SpreadFault } from '../refusals.js';
import type { Spread } from '../route.js';
import type { KeyRange, KeySlot } from './confinement.js';
import type { EmptyTest } from './emptiness.js';
import { keyAt, keyColumns, type Output, type ReadBlock, valueAt } from './output.js';
import { Proof, type Subject } from './proof.js';
import { sourcesNamed } from './scope.js';
import { Syntax } from './syntax.js';
import { isFree } from './ties.js';
import { type Query, Unparsed } from './tree.js';

/** Of the values in these slots, those at `place` in each run of `width`. */
export interface KeySlots extends Pick<KeySlot, 'width' | 'place'> {
  readonly slots: number[];
}

/** What holds of a shape, whatever its keys are. */
export interface Verdict {
  /** No key cures it. */
  readonly fault: ShardFault | undefined;
  /** Present if the keys that it gives leave rows of other keys that matter. */
  readonly unconfined: 'no_key' | 'key_not_plain' | undefined;
  /** How it runs on several shards, or why it cannot. */
  readonly spread: Spread | SpreadFault;
  /** It may change a copied table. */
  readonly writesCopy: boolean;
  /** Whether NULL as a key chooses no rows: it is never compared by `<=>`, and `listed` if it may be in a list. */
  readonly nulls: 'matched' | 'listed' | 'compared';
}

/** Keys are given by their slots in the shape. */
export interface KeyPlan {
  /** Keys that choose existing rows. */
  readonly filters: readonly KeySlots[];
  readonly ranges: readonly KeyRange[];
  /** Keys that are written. */
  readonly stored: readonly number[];
  /** The place of the key in each row after VALUES. */
  readonly column: number | undefined;
  /** Whether it assigns the key of an existing row, which is sound only if all its keys are one value. */
  readonly assigns: boolean;
  /** If one of these holds, the statement is confined after all; with `alone`, even without its keys. */
  readonly empties: readonly { readonly test: EmptyTest; readonly alone: boolean }[];
  readonly verdict: Verdict;
}

/** The place in a select list that becomes the key of a new row, and the number of the row's columns. */
interface KeyColumn {
  readonly place: number;
  readonly width: number;
}

/** No client is served while they are read. */
const MAX_READ_TOKENS = 50_000;
/** Each level of a query is searched several times. */
const EXTRA_LOOKS = 4_000_000;
/** Each costs a pass over the text of a statement that has no key. */
const MOST_EMPTY_TESTS = 8;

export function planKeys(tokens: Tokens, facts: Facts, subject: Subject): KeyPlan {
  tokens.allow(EXTRA_LOOKS);
  const planner = new Planner(tokens, facts, subject);
  const end = tokens.count;
  let start = 0;
  while (tokens.are(start, 'set', 'statement') && start < end) start = tokens.find(start, end, 'for') + 1;
  // Past EXPLAIN or ANALYZE.
  start = tokens.find(start, end, 'select', 'with', '(', 'table', 'insert', 'replace', 'update', 'delete');
  if (facts.kind === 'set' || facts.kind === 'do') planner.readSubqueries(0, end);
  else if (tokens.at(start) === 'insert' || tokens.at(start) === 'replace') planner.readInsert(start, end);
  else planner.readStatement(start, end);
  const plan = planner.finish(start > 0);
  const counting = typeof plan.verdict.spread === 'string' ? countingOf(tokens) : undefined;
  if (counting === undefined) return plan;
  // The proxy can count the rows of any query that it can merge.
  const inner = new Planner(tokens, facts, subject);
  inner.readStatement(counting.start, counting.end);
  const { spread } = inner.finish(false).verdict;
  if (typeof spread === 'string' || spread.type !== 'read') return plan;
  return { ...plan, verdict: { ...plan.verdict, spread: { ...spread, counted: true } } };
}

class Planner {
  private readonly proof: Proof;
  /** The names of the tables met. */
  private readonly seen = new Set<string>();
  private readonly stored: number[] = [];
  private column: number | undefined;
  private assigns = false;
  private writesCopy = false;
  private spread: Spread | SpreadFault = 'form';
  private tokensRead = 0;
  private fault: ShardFault | undefined;

  constructor(
    private readonly tokens: Tokens,
    private readonly facts: Facts,
    private readonly subject: Subject,
  ) {
    this.proof = new Proof(subject);
  }

  /** A SELECT, an UPDATE or a DELETE. */
  readStatement(start: number, end: number): void {
    const { proof, tokens } = this;
    const changes = this.facts.kind === 'update' || this.facts.kind === 'delete';
    const read = this.readQuery(start, end, !changes);
    const only = read?.query.body.type === 'block' ? read.output.only : undefined;
    if (only === undefined) {
      // What it changes is not known.
      this.writesCopy = this.facts.kind !== 'select';
      this.spread = 'union';
      return;
    }
    const { block, relation } = only;
    const slot = block.limit?.slot;
    if (slot !== undefined && tokens.find(start, end, 'sql_calc_found_rows') === end)
      proof.empties.push({ test: { type: 'zero', slots: [slot] }, tables: proof.confinement.tables });
    if (changes) this.readChange(only);
    const { paged } = proof;
    if (block.numbersRows || tokens.find(start, end, 'into', 'procedure') < end) this.spread = 'form';
    else if (!relation.sources.some(({ tie }) => tie)) this.spread = 'subquery';
    else if (block.lendsTotal && read?.output.rows === 'mixed') this.spread = 'total';
    else if (paged && !tokens.are(tokens.find(start, end, 'from') + 1, '(', 'select')) this.spread = 'derived';
    else if (changes) this.spread = { type: 'change' };
    else if (tokens.at(start) !== 'table')
      this.spread = { type: 'read', keyColumns: keyColumns(only), paged, counted: false };
  }

  readSubqueries(start: number, end: number): void {
    const { tokens } = this;
    for (let i = start; i < end; i++) {
      if (tokens.at(i) !== '(' || !['select', 'with', 'table'].includes(tokens.at(i + 1))) continue;
      const close = tokens.find(i + 1, end, ')');
      if (this.readQuery(i + 1, close, false)?.output.rows !== 'whole') this.proof.untied ??= 'subquery';
      i = close;
    }
  }

  /** Rows are not parsed: folding has merged their cells, and they may be many. */
  readInsert(start: number, end: number): void {
    const { tokens } = this;
    const target = insertTarget(tokens, start);
    const qualified = tokens.at(target + 1) === '.';
    let i = qualified ? target + 3 : target + 1;
    const table = tokens.text(i - 1);
    const kind = this.subject.kindOf(qualified ? tokens.text(target) : undefined, table);
    const sharded = kind === 'sharded';
    this.writesCopy = kind === 'copied';
    this.seen.add(table);
    if (tokens.at(i) === 'partition') i = tokens.find(i + 2, end, ')') + 1;

    let column: KeyColumn | undefined;
    const listed = tokens.at(i) === '(' && (tokens.isName(i + 1) || tokens.at(i + 1) === ')');
    if (listed) {
      const close = tokens.find(i + 1, end, ')');
      const names = tokens.items(i + 1, close);
      const place = names.findIndex(([, to]) => this.isKey(to - 1));
      if (sharded && place >= 0) column = { place, width: names.length };
      i = close + 1;
    }

    let update = i;
    while (update < end && !tokens.are(update, 'on', 'duplicate', 'key')) update++;
    const returning = tokens.find(i, end, 'returning');
    const source = Math.min(update, returning);
    const form = tokens.at(i);
    const isQuery = form !== 'set' && form !== 'values' && form !== 'value';
    if (isQuery) this.readNewRows(i, source, column);
    else if (form !== 'set') this.column = column?.place;
    if (!isQuery && tokens.find(i, source, 'union', 'except', 'intersect') < source) this.fault ??= 'unparsed';
    if (sharded && form === 'set') this.readAssignments(i + 1, source, undefined);
    else if (sharded && column === undefined) this.fault ??= listed ? 'no_key' : 'no_column_list';
    // MySQL's name for the new row, unless that renames its columns.
    const alias = !isQuery && tokens.at(update - 2) === 'as' ? [tokens.text(update - 1)] : [];
    if (sharded && update < end) this.readAssignments(update + 4, returning, [table, ...alias]);
    const { tables } = this.proof.confinement;
    const selected = tables.length;
    this.readSubqueries(isQuery ? source : i, end);
    if (tables.length > selected) this.spread = 'subquery';
    else if (this.column !== undefined) this.spread = { type: 'rows', column: this.column };
  }

  /** `prefixed` says that the statement is inside another. */
  finish(prefixed: boolean): KeyPlan {
    const { facts, subject, proof, stored, column, assigns, writesCopy } = this;
    const { confinement } = proof;
    // A second opinion: the scanner found a table that the tree lacks.
    if (facts.tables.some(({ schema, name }) => subject.kindOf(schema, name) === 'sharded' && !this.seen.has(name)))
      this.fault ??= 'unparsed';
    const values = confinement.values();
    let unconfined: Verdict['unconfined'];
    if (!confinement.isComplete()) unconfined = values.length === 0 && this.filtersByKey() ? 'key_not_plain' : 'no_key';
    if (assigns && values.some(({ by }) => by === 'range')) this.fault = 'key_changed';
    const empties = proof.empties.slice(-MOST_EMPTY_TESTS).filter(({ tables }) => confinement.isComplete(tables));
    const compared = new Set(values.map(({ by }) => by));
    const nulls = compared.has('null_safe') ? 'matched' : compared.has('list') ? 'listed' : 'compared';

    let spread = writesCopy ? ({ type: 'copies' } as const) : (proof.untied ?? this.spread);
    if (prefixed) spread = 'form';
    else if (facts.assignsVariables) spread = 'variables';
    return {
      filters: byPlace(values.filter((value) => value.by !== 'range')),
      ranges: values.filter((value) => value.by === 'range'),
      stored,
      column,
      assigns,
      empties: empties.map(({ test, tables }) => ({ test, alone: tables.length === confinement.tables.length })),
      verdict: { fault: this.fault, unconfined, spread, writesCopy, nulls },
    };
  }

  private readQuery(start: number, end: number, pages: boolean): { query: Query; output: Output } | undefined {
    try {
      if ((this.tokensRead += end - start) > MAX_READ_TOKENS) throw new Unparsed();
      const syntax = new Syntax(this.tokens, start, end);
      const query = syntax.query(start, end);
      for (const table of syntax.tables) this.seen.add(table);
      return { query, output: this.proof.read(query, pages) };
    } catch (error) {
      if (!(error instanceof Unparsed)) throw error;
      this.fault ??= 'unparsed';
      return undefined;
    }
  }

  /** Whether the key is named after a WHERE or an ON. */
  private filtersByKey(): boolean {
    const { tokens } = this;
    for (let i = 0, filtering = false; i < tokens.count; i++) {
      const word = tokens.at(i);
      if (word === 'where' || word === 'on') filtering = true;
      else if (word === 'select' || word === 'group' || word === 'order') filtering = false;
      else if (filtering && this.isKey(i)) return true;
    }
    return false;
  }

  private readChange({ block, relation, keyOf }: ReadBlock): void {
    const named = (table: string | undefined): typeof relation.sources =>
      table === undefined ? relation.sources : sourcesNamed(relation, table);
    const { assignments, deletes } = block;
    const tables = this.facts.kind === 'update' ? assignments.map(({ column }) => column.table) : deletes;
    const changed = tables.length > 0 ? tables.flatMap(named) : relation.sources;
    this.writesCopy = changed.some(({ table }) => table === 'copied');
    for (const { column, value } of assignments) {
      if (column.name !== this.subject.key || !named(column.table).some(({ table }) => table === 'sharded')) continue;
      const key = keyOf(value);
      if (value.type === 'value') this.stored.push(value.slot);
      else if (key === undefined) this.fault = 'key_changed';
      this.assigns ||= key === undefined || key !== keyOf(column);
    }
  }

  /** The query of an INSERT. */
  private readNewRows(start: number, end: number, column: KeyColumn | undefined): void {
    const output = this.readQuery(start, end, false)?.output;
    if (output === undefined || column === undefined) return;
    const { place, width } = column;
    for (const read of output.blocks) {
      const value = valueAt(read.block, place, width);
      if (value?.type === 'value') this.stored.push(value.slot);
      else if (keyAt(read, place, width) === undefined) this.fault ??= 'key_not_plain';
    }
    const keepsKey = output.blocks.every((read) => {
      const key = keyAt(read, place, width);
      return key !== undefined && !key.nullable && isFree(key);
    });
    this.spread = keepsKey && output.rows === 'split' ? { type: 'change' } : 'new_rows';
  }

  /** The list after the SET of an INSERT, or after ON DUPLICATE KEY UPDATE, which knows the row by `rowNames`. */
  private readAssignments(start: number, end: number, rowNames: readonly string[] | undefined): void {
    const { tokens } = this;
    const updates = rowNames !== undefined;
    let found = false;
    for (const [from, to] of tokens.items(start, end)) {
      const value = tokens.find(from, to, '=', ':=') + 1;
      if (!this.isKey(value - 2)) continue;
      found = true;
      if (to === value + 1 && tokens.isLiteral(value)) {
        append(this.stored, tokens.start(value));
        this.assigns ||= updates;
      } else if (!updates) this.fault ??= 'key_not_plain';
      else if (!this.repeatsKey(value, to, rowNames)) this.fault = 'key_changed';
    }
    if (!found && !updates) this.fault ??= 'no_key';
  }

  /** `uid`, `new.uid` or `VALUES(uid)`: the key of the row that is there, or of the one that was to be added. */
  private repeatsKey(start: number, end: number, rowNames: readonly string[]): boolean {
    const { tokens } = this;
    if (tokens.at(start) === 'values' || tokens.at(start) === 'value')
      return end === start + 4 && this.isKey(start + 2);
    const qualified = end === start + 3 && tokens.at(start + 1) === '.' && rowNames.includes(tokens.text(start));
    return this.isKey(end - 1) && (end === start + 1 || qualified);
  }

  private isKey(i: number): boolean {
    return this.tokens.isName(i) && this.tokens.lowerText(i) === this.subject.key;
  }
}

function byPlace(slots: readonly KeySlot[]): KeySlots[] {
  const groups = new Map<string, KeySlots>();
  for (const { slot, width, place } of slots) {
    const group = groups.get(`${place}/${width}`) ?? { width, place, slots: [] };
    groups.set(`${place}/${width}`, group);
    group.slots.push(slot);
  }
  return [...groups.values()];
}
