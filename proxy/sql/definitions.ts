/** Reads what SHOW CREATE gives for a table, a view or a trigger. A name without a schema is in the object's own. */
import { analyzeStatement } from './analyze.js';
import { tooComplex } from './bounds.js';
import { closing, type Range } from './conditions.js';
import { isDeterministic, readsClock, varyingPart } from './determinism.js';
import type { Facts, LexMode, TableName } from './facts.js';
import { lastOfName } from './filters.js';
import { Findings } from './findings.js';
import { Token } from './lexer.js';
import { scan } from './scan.js';
import { nextSemicolon } from './split.js';
import { type Tokens, withTokens } from './tokens.js';
import { walk } from './walk.js';
import { type Write, writesIn } from './writes.js';

/** A primary key that is one stored integer column. */
export interface Key {
  /** In lower case. */
  readonly name: string;
  /** Its place in a row that is inserted without a list of columns, if that is certain. */
  readonly place: number | undefined;
  /** A value outside of these would be stored as another. */
  readonly least: number;
  readonly most: number;
  readonly autoIncrement: boolean;
  /** The table has no other unique key. */
  readonly alone: boolean;
}

/** A foreign key by which a write to `parent` changes this table. */
export interface Cascade {
  readonly parent: TableName;
  /** The parent's columns whose change cascades, in lower case; none if only a deletion does. */
  readonly onUpdateOf: readonly string[];
}

export type Definition =
  | {
      readonly type: 'table';
      readonly transactional: boolean;
      /** It has a virtual column that may change by itself, as with the time. */
      readonly volatile: boolean;
      /** A default or a virtual column of it names a variable, a sequence or a value of the connection's. */
      readonly usesSession: boolean;
      /** The name of that column, in lower case. */
      readonly autoIncrement: string | undefined;
      /** The columns, in lower case, whose default may differ between two servers at one instant. */
      readonly varyingDefaults: readonly string[];
      /** It stamps rows with the time: by a default, ON UPDATE or system versioning. */
      readonly usesClock: boolean;
      readonly primaryKey: readonly string[];
      readonly key: Key | undefined;
      readonly cascades: readonly Cascade[];
    }
  /** `opaque` if it calls a stored function or depends on its connection; `volatile` as for a table. */
  | {
      readonly type: 'view';
      readonly tables: readonly TableName[];
      readonly opaque: boolean;
      readonly volatile: boolean;
    }
  /** Its rows may be those of other tables, or change with writes to them. */
  | { readonly type: 'indirect'; readonly engine: string };

export interface TriggerBody {
  readonly tables: readonly TableName[];
  readonly writes: readonly Write[];
  /** The columns of its row that it may set, in lower case. */
  readonly assigned: readonly string[];
  /** It may do otherwise on another server at the same instant. */
  readonly varies: boolean;
}

const OWN_ROWS = /^(InnoDB|MyISAM|Aria|MEMORY|ARCHIVE|CSV|ROCKSDB|SEQUENCE)$/i;
const INTEGER_BITS = new Map(Object.entries({ tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 }));
const NAME = String.raw`(?:\x60(?:[^\x60]|\x60\x60)*\x60|[^\s.,\x60]+)`;
const VIEW_HEAD = new RegExp(
  String.raw`^CREATE .*?VIEW (?:${NAME}\.)?${NAME}(?: \(${NAME}(?:, ?${NAME})*\))? AS `,
  's',
);

/** A longer view or trigger is taken to run a routine. A table may list thousands of partitions. */
const LONGEST_CODE = 512 * 1024;
const LONGEST_TABLE = 2 << 20;
/** Each statement of a trigger goes through the whole body. */
const MOST_LOOKS = 4_000_000;

function reading<T>(text: string, mode: LexMode, read: (tokens: Tokens) => T): T {
  const bytes = Buffer.from(text);
  return withTokens(bytes, bytes.length, mode, (tokens) => (tokens.allow(MOST_LOOKS), read(tokens)));
}

/** The first token that no parenthesis encloses and that is this word; `end` if there is none. */
function findWord(tokens: Tokens, [start, end]: Range, word: string): number {
  let i = start;
  while (i < end && tokens.bytes.toString('latin1', tokens.start(i), tokens.end(i)).toLowerCase() !== word)
    i = Math.max(i, closing(tokens, i, end)) + 1;
  return Math.min(i, end);
}

const hasWord = (tokens: Tokens, range: Range, word: string): boolean => findWord(tokens, range, word) < range[1];

/** A server leaves out the schema that the connection is in. That must be none, or `information_schema`. */
export function readView(text: string, mode: LexMode): Definition {
  if (text.length > LONGEST_CODE) return { type: 'view', tables: [], opaque: true, volatile: true };
  const query = Buffer.from(text.slice(VIEW_HEAD.exec(text)?.[0].length ?? 0));
  const { primaryCause, reads, tables, convertsZones } = scan(query, 0, query.length, mode).shape.facts;
  const unqualified = tables.some(({ schema }) => schema === undefined);
  const opaque = primaryCause !== undefined || reads !== 0 || convertsZones || unqualified;
  return { type: 'view', tables, opaque, volatile: !withTokens(query, query.length, mode, isDeterministic) };
}

export function readTable(text: string, mode: LexMode): Definition {
  if (text.length > LONGEST_TABLE) throw tooComplex(`a table whose definition has more than ${LONGEST_TABLE >> 20} MB`);
  return reading(text, mode, (tokens) => {
    const open = tokens.find(0, tokens.count, '(');
    const options: Range = [tokens.find(open + 1, tokens.count, ')'), tokens.count];
    const engine = tokens.text(findWord(tokens, options, 'engine') + 2);
    // A column's DEFAULT advances a sequence, in a write that does not name it.
    if (hasWord(tokens, options, 'sequence')) return { type: 'indirect', engine: 'SEQUENCE' };
    if (!OWN_ROWS.test(engine)) return { type: 'indirect', engine };
    const items = tokens.items(open + 1, options[0]);
    const cascades = items.flatMap((item) => cascadeOf(tokens, item));
    const volatile = items.some((item) => hasWord(tokens, item, 'virtual') && !isDeterministic(tokens, item));
    const namesOf = (test: (item: Range) => boolean): string[] =>
      items.filter(test).map(([at]) => tokens.lowerText(at));
    return {
      type: 'table',
      transactional: /^(InnoDB|ROCKSDB)$/i.test(engine),
      volatile,
      usesSession: usesSession(tokens, [open, options[0]]),
      autoIncrement: namesOf((item) => hasWord(tokens, item, 'auto_increment')).at(0),
      varyingDefaults: namesOf((item) => hasWord(tokens, item, 'default') && varyingPart(tokens, item) !== undefined),
      usesClock: readsClock(tokens, [open, options[0]]) || hasWord(tokens, options, 'versioning'),
      primaryKey: primaryKeyOf(tokens, items),
      key: keyOf(tokens, items),
      cascades,
    };
  });
}

const SESSION_FUNCTIONS = /^((next|last|set)val|last_insert_id|connection_id|row_count|found_rows)$/;

function usesSession(tokens: Tokens, [start, end]: Range): boolean {
  for (let i = start; i < end; i++) {
    const type = tokens.type(i);
    if (type === Token.USER_VARIABLE || type === Token.SYSTEM_VARIABLE) return true;
    if (tokens.at(i + 1) === '(' && SESSION_FUNCTIONS.test(tokens.lowerText(i))) return true;
  }
  return false;
}

const primaryKeyAt = (tokens: Tokens, items: readonly Range[]): number | undefined =>
  items.find(([at]) => tokens.lowerText(at) === 'primary' && tokens.are(at + 1, 'key', '('))?.[0];

function primaryKeyOf(tokens: Tokens, items: readonly Range[]): string[] {
  const at = primaryKeyAt(tokens, items);
  const parts = at === undefined ? [] : tokens.items(at + 3, closing(tokens, at + 2, tokens.count));
  return parts.map(([column]) => tokens.text(column));
}

function keyOf(tokens: Tokens, items: readonly Range[]): Key | undefined {
  const primary = primaryKeyAt(tokens, items);
  if (primary === undefined || !['asc', 'desc', ')'].includes(tokens.at(primary + 4))) return undefined;
  if (tokens.find(primary + 3, tokens.count, ',', ')') !== closing(tokens, primary + 2, tokens.count)) return undefined;
  const name = tokens.lowerText(primary + 3);
  const columns = items.filter(([at]) => tokens.isName(at) && !['key', 'index', 'for'].includes(tokens.at(at + 1)));
  const place = columns.findIndex(([at]) => tokens.lowerText(at) === name);
  const bits = place < 0 ? undefined : INTEGER_BITS.get(tokens.lowerText(columns[place][0] + 1));
  // Which other spellings mean a name that is not ASCII is the server's secret.
  if (bits === undefined || !/^[ -~]+$/.test(name)) return undefined;
  const says = ([start, end]: Range, word: string): boolean => hasWord(tokens, [start + 1, end], word);
  if (says(columns[place], 'as')) return undefined;
  const least = says(columns[place], 'unsigned') ? 0 : -(2 ** (bits - 1));
  return {
    name,
    place: columns.some((column) => says(column, 'invisible')) ? undefined : place,
    least,
    most: least + 2 ** bits - 1,
    autoIncrement: says(columns[place], 'auto_increment'),
    alone: !items.some(([at]) => tokens.at(at) === 'unique'),
  };
}

function cascadeOf(tokens: Tokens, [start, end]: Range): Cascade[] {
  const at = tokens.find(start, end, 'references') + 1;
  const acts = (event: 'update' | 'delete'): boolean =>
    ['cascade', 'set'].includes(tokens.lowerText(Math.min(end, tokens.find(at, end, event) + 1)));
  if (at > end || !(acts('update') || acts('delete'))) return [];
  const name = lastOfName(tokens, at);
  const parent = { schema: name > at ? tokens.text(at) : undefined, name: tokens.text(name) };
  const columns = tokens.items(name + 2, closing(tokens, name + 1, end)).map(([column]) => tokens.lowerText(column));
  return [{ parent, onUpdateOf: acts('update') ? columns : [] }];
}

/** Absent if it runs a routine. Whether a statement of its body runs is not known, so each counts. */
export function readTrigger(text: string, mode: LexMode): TriggerBody | undefined {
  if (text.length > LONGEST_CODE) return undefined;
  return reading(text, mode, (tokens) => {
    const { count } = tokens;
    const each = findWord(tokens, [0, count], 'each');
    // In that grammar a procedure is called by its name alone.
    if (mode.foreignGrammar || each === count) return undefined;
    const before = hasWord(tokens, [0, each], 'before');
    const assigned: string[] = [];
    for (let i = each; i < count; i++) {
      if (tokens.at(i) === 'call' || tokens.are(i, 'set', 'statement')) return undefined;
      if (before && tokens.at(i) === '.' && tokens.lowerText(i - 1) === 'new') assigned.push(tokens.lowerText(i + 1));
    }
    const rest = new Findings(tokens);
    const parts: Facts[] = [rest.facts];
    const writes: Write[] = [];
    for (let start = each + 2, end; start < count; start = end + 1) {
      end = nextSemicolon(tokens, start);
      let verb = start;
      while (verb < end && !beginsWrite(tokens, verb)) verb++;
      walk(rest, start, verb);
      if (verb === end) continue;
      const facts = analyzeStatement(tokens, verb, end);
      parts.push(facts);
      writes.push(...writesIn(tokens, verb, end, facts));
    }
    const unclear = parts.some(({ opaque, primaryCause }) => opaque || primaryCause === 'not_understood');
    const varies = parts.some(({ reads }) => reads !== 0) || varyingPart(tokens, [each, count]) !== undefined;
    return unclear ? undefined : { tables: parts.flatMap(({ tables }) => tables), writes, assigned, varies };
  });
}

/** INSERT and REPLACE are also functions, and FOR UPDATE ends a query. */
function beginsWrite(tokens: Tokens, i: number): boolean {
  const word = tokens.at(i);
  if (word === 'insert' || word === 'replace') return tokens.at(i + 1) !== '(';
  return word === 'delete' || (word === 'update' && tokens.at(i - 1) !== 'for');
}
