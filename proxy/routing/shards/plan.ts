/** Where a shape has its keys. Made once per shape, from the folded text, so its size does not grow with the rows. */
import { append } from '../../sql/bounds.js';
import { insertTarget } from '../../sql/dml.js';
import type { Facts } from '../../sql/facts.js';
import type { Tokens } from '../../sql/tokens.js';
import type { ShardFault } from '../refusals.js';
import { Confinement, type KeyColumn, type Subject } from './confinement.js';
import { parse } from './syntax.js';

/** Keys are given by their slots in the shape. */
export interface KeyPlan {
  /** Keys that choose existing rows. */
  readonly filters: readonly number[];
  /** Keys that are written. */
  readonly stored: readonly number[];
  /** The place of the key in each row after VALUES. */
  readonly column: number | undefined;
  /** Whether it assigns the key of an existing row, which is sound only if all its keys are one value. */
  readonly assigns: boolean;
  readonly fault: ShardFault | undefined;
}

/** The parser takes about 30 µs a token, during which no client is served. */
const MAX_PARSED_TOKENS = 5000;
/** The outline looks into each call again at each level. */
const OUTLINE_LOOKS = 2_000_000;

export function planKeys(tokens: Tokens, facts: Facts, subject: Subject): KeyPlan {
  tokens.allow(OUTLINE_LOOKS);
  const planner = new Planner(tokens, subject);
  const end = tokens.count;
  // Past EXPLAIN, ANALYZE or SET STATEMENT … FOR.
  const start = tokens.find(0, end, 'select', 'with', '(', 'insert', 'replace', 'update', 'delete');
  if (facts.kind === 'set' || facts.kind === 'do') planner.readSubqueries(0, end);
  else if (tokens.at(start) === 'insert' || tokens.at(start) === 'replace') planner.readInsert(start, end);
  else planner.readQuery(start, end);
  return planner.finish(facts);
}

class Planner {
  private readonly confinement: Confinement;
  private readonly stored: number[] = [];
  private column: number | undefined;
  private assigns = false;
  private parsed = 0;
  private fault: ShardFault | undefined;

  constructor(
    private readonly tokens: Tokens,
    private readonly subject: Subject,
  ) {
    this.confinement = new Confinement(subject);
  }

  readQuery(start: number, end: number, keyColumn?: KeyColumn): void {
    this.parsed += end - start;
    const tree = this.parsed > MAX_PARSED_TOKENS ? undefined : parse(this.tokens, start, end);
    if (tree === undefined) this.fault ??= 'unparsed';
    else this.confinement.read(tree, keyColumn);
  }

  readSubqueries(start: number, end: number): void {
    const { tokens } = this;
    for (let i = start; i < end; i++) {
      if (tokens.at(i) !== '(' || (tokens.at(i + 1) !== 'select' && tokens.at(i + 1) !== 'with')) continue;
      const close = tokens.find(i + 1, end, ')');
      this.readQuery(i + 1, close);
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
    const sharded = this.subject.isSharded(qualified ? tokens.text(target) : undefined, table);
    this.confinement.seen.add(table);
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
    if (isQuery) this.readQuery(i, source, column);
    else if (form !== 'set') this.column = column?.place;
    if (!isQuery && tokens.find(i, source, 'union', 'except', 'intersect') < source) this.fault ??= 'unparsed';
    if (sharded && form === 'set') this.readAssignments(i + 1, source, undefined);
    else if (sharded && column === undefined) this.fault ??= listed ? 'no_key' : 'no_column_list';
    // MySQL's name for the new row, unless that renames its columns.
    const alias = !isQuery && tokens.at(update - 2) === 'as' ? [tokens.text(update - 1)] : [];
    if (sharded && update < end) this.readAssignments(update + 4, returning, [table, ...alias]);
    this.readSubqueries(isQuery ? source : i, end);
  }

  finish(facts: Facts): KeyPlan {
    const { confinement, subject } = this;
    const { filters, stored, assigns, fault } = confinement.result();
    // A second opinion: the scanner found a table that the parser's tree lacks.
    const missed = facts.tables.some(
      ({ schema, name }) => subject.isSharded(schema, name) && !confinement.seen.has(name),
    );
    const faults = [this.fault, fault, missed ? 'unparsed' : undefined] as const;
    return {
      filters,
      stored: [...this.stored, ...stored],
      column: this.column,
      assigns: this.assigns || assigns,
      fault: faults.includes('key_changed') ? 'key_changed' : faults.find((found) => found !== undefined),
    };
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
