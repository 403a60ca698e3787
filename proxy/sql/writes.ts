/** Which tables a text changes, and what it says of the rows. What is not certain of a statement is taken at its worst. */
import { analyzeStatement } from './analyze.js';
import { answered } from './answers.js';
import { LONG_TEXT, orAssume } from './bounds.js';
import { insertTarget } from './dml.js';
import { type Facts, type LexMode, Reads, type Shape, type TableName } from './facts.js';
import { type Filters, filtersOf, lastOfName } from './filters.js';
import type { Keyword } from './keywords.js';
import { statementEnd } from './split.js';
import type { Tokens } from './tokens.js';
import { withShapeTokens } from './values.js';

/** Bits for what may happen to a row, by the words that triggers use. */
export const RowEvent = { INSERT: 1, UPDATE: 2, DELETE: 4 } as const;
const ANY_EVENT = RowEvent.INSERT | RowEvent.UPDATE | RowEvent.DELETE;

export type Rows =
  | { readonly type: 'any' }
  | { readonly type: 'filtered'; readonly filters: Filters }
  | {
      readonly type: 'new';
      /** In lower case. Absent without a list. */
      readonly columns: readonly string[] | undefined;
      /** All the rows stand after VALUES. */
      readonly listed: boolean;
      /** If it adds just one row, the insert id in its OK is that row's AUTO_INCREMENT value. */
      readonly reportsId: boolean;
    };

export interface Write {
  readonly table: TableName;
  /** Bits of `RowEvent`. */
  readonly events: number;
  /** The columns of existing rows that it sets, in lower case. Absent if that may be any. */
  readonly assigned: readonly string[] | undefined;
  readonly rows: Rows;
}

export const anyWrite = (table: TableName): Write => ({
  table,
  events: ANY_EVENT,
  assigned: undefined,
  rows: { type: 'any' },
});

const CHANGING = new Set<string>(['insert', 'replace', 'update', 'delete', 'load']);

export const changesRows = (kind: string): boolean => CHANGING.has(kind);

/** Past these, every table that a text names counts as changed in any way. */
const MOST_WRITES = 256;
const MOST_LOOKS = 2_000_000;

/** `sql` is any statement of that shape, which runs no hidden code. */
export function writesOfShape({ size, facts }: Shape, sql: Buffer, mode: LexMode): Write[] {
  const read = (tokens: Tokens): Write[] => (tokens.allow(MOST_LOOKS), writesOf(tokens));
  const short = size <= LONG_TEXT && facts.tables.length <= MOST_WRITES;
  const writes = short && orAssume(undefined, () => answered(sql, 'writes', () => withShapeTokens(sql, mode, read)));
  return writes && writes.length <= MOST_WRITES ? writes : facts.tables.map(anyWrite);
}

/** `tokens` are those of a shape that runs no hidden code. */
export function writesOf(tokens: Tokens): Write[] {
  const writes: Write[] = [];
  for (let start = 0, end; start < tokens.count; start = end + 1) {
    end = statementEnd(tokens, start);
    const facts = analyzeStatement(tokens, start, end);
    if (changesRows(facts.kind)) for (const write of writesIn(tokens, start, end, facts)) writes.push(write);
  }
  return writes;
}

/** For one statement that changes rows. */
export function writesIn(tokens: Tokens, start: number, end: number, facts: Facts): Write[] {
  const verb = tokens.at(start);
  const read = verb === 'update' ? readUpdate : verb === 'delete' ? readDelete : readInsert;
  const only = changesRows(verb) && verb !== 'load' && facts.tables.length > 0 && read(tokens, start, end, facts);
  if (only) return [{ table: facts.tables[0], ...only }];
  return facts.tables.map(anyWrite);
}

type Reading = Omit<Write, 'table'> | undefined;

function readUpdate(tokens: Tokens, start: number, end: number): Reading {
  const table = tokens.skip(start + 1, 'low_priority', 'ignore');
  const set = afterAlias(tokens, table);
  if (tokens.at(set) !== 'set') return undefined;
  const assigned = assignedIn(tokens, set + 1, tokens.find(set, end, 'where', 'order', 'limit'));
  return { events: RowEvent.UPDATE, assigned, rows: { type: 'filtered', filters: filtersOf(tokens, table) } };
}

function readDelete(tokens: Tokens, start: number, end: number): Reading {
  const from = tokens.skip(start + 1, 'low_priority', 'quick', 'ignore');
  const after = afterAlias(tokens, from + 1);
  const clauses: Keyword[] = ['where', 'order', 'limit'];
  if (tokens.at(from) !== 'from' || (after < end && !clauses.includes(tokens.at(after)))) return undefined;
  return { events: RowEvent.DELETE, assigned: [], rows: { type: 'filtered', filters: filtersOf(tokens, from + 1) } };
}

function readInsert(tokens: Tokens, start: number, end: number, facts: Facts): Reading {
  const target = insertTarget(tokens, start);
  let i = lastOfName(tokens, target) + 1;
  if (tokens.at(i) === 'partition') i = tokens.find(i + 2, end, ')') + 1;
  let columns: string[] | undefined;
  if (tokens.at(i) === '(' && (tokens.isName(i + 1) || tokens.at(i + 1) === ')')) {
    const close = tokens.find(i + 1, end, ')');
    columns = tokens.items(i + 1, close).map(([, to]) => tokens.lowerText(to - 1));
    i = close + 1;
  }
  let upsert = i;
  while (upsert < end && !tokens.are(upsert, 'on', 'duplicate', 'key')) upsert++;
  const replaces = tokens.at(start) === 'replace';
  const events = RowEvent.INSERT | (replaces ? RowEvent.DELETE : 0) | (upsert < end ? RowEvent.UPDATE : 0);

  const alone = start === 0 && end === tokens.count;
  const values = tokens.at(i) === 'values' || (tokens.at(i) === 'value' && columns !== undefined);
  const listed = alone && values && tokens.find(i, upsert, 'union', 'except', 'intersect', 'select') === upsert;
  // A row that is skipped or put off can leave its own id in the OK, or none.
  const sure = tokens.find(start, target, 'ignore', 'delayed') === target && (facts.reads & Reads.INSERT_ID) === 0;
  const reportsId = alone && sure && events === RowEvent.INSERT;
  return { events, assigned: assignedIn(tokens, upsert + 4, end), rows: { type: 'new', columns, listed, reportsId } };
}

/** Past the name of the table at `at` and its alias; -1 if there is no name. */
function afterAlias(tokens: Tokens, at: number): number {
  if (!tokens.isName(at)) return -1;
  const alias = tokens.skip(lastOfName(tokens, at) + 1, 'as');
  return tokens.isName(alias) ? alias + 1 : alias;
}

const assignedIn = (tokens: Tokens, start: number, end: number): string[] =>
  tokens.items(start, end).map(([from, to]) => tokens.lowerText(tokens.find(from, to, '=', ':=') - 1));
