/** What decides whether, and how, one statement that changes rows can be run on several servers. */
import { answered, askTokens } from './answers.js';
import type { Range } from './conditions.js';
import { callAt, readsClock, varyingPart } from './determinism.js';
import type { LexMode, Shape, Span } from './facts.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';
import { withShapeTokens } from './values.js';

export interface WriteForm {
  readonly ignores: boolean;
  /** ON DUPLICATE KEY UPDATE. */
  readonly upserts: boolean;
  /** Its new rows come from a query. */
  readonly selects: boolean;
  /** It has a query anywhere, be it in a condition or a value. */
  readonly queries: boolean;
  readonly returns: boolean;
  /** Whether the statement itself, and whether one of its subqueries, has such a clause. */
  readonly orders: boolean;
  readonly limits: boolean;
  readonly limitsInside: boolean;
  readonly namesDefault: boolean;
  readonly readsClock: boolean;
  /** As `varyingPart`. */
  readonly varying: string | undefined;
  /** Names a call that carries a value from one row to the next. */
  readonly sequential: string | undefined;
}

/** The LIMIT of an UPDATE or DELETE. */
export interface Limit {
  /** The byte at which the word stands. */
  readonly at: number;
  readonly count: Span;
  /** Its number, if the count is a parameter. */
  readonly parameter: number | undefined;
}

const forms = new WeakMap<Shape, WriteForm>();

/** `sql` is any statement of that shape. */
export function writeFormOf(shape: Shape, sql: Buffer, mode: LexMode): WriteForm {
  const form = forms.get(shape) ?? answered(sql, 'write form', () => withShapeTokens(sql, mode, readForm));
  forms.set(shape, form);
  return form;
}

function readForm(tokens: Tokens): WriteForm {
  const { count } = tokens;
  const form = { ignores: false, upserts: false, selects: false, returns: false, orders: false, limits: false };
  let [limitsInside, namesDefault, listsRows, queries] = [false, false, false, false];
  let sequential: string | undefined;
  for (let i = 0, depth = 0; i < count; i++) {
    const word = tokens.at(i);
    const limits = word === 'limit' || word === 'fetch' || (word === 'offset' && tokens.isLiteral(i + 1));
    sequential ??= sequentialCall(tokens, i);
    namesDefault ||= word === 'default';
    queries ||= word === 'select' || word === 'table';
    form.selects ||= queries && !listsRows;
    if (word === '(') depth++;
    else if (word === ')') depth--;
    else if (depth > 0) limitsInside ||= limits;
    else {
      listsRows ||= word === 'values' || word === 'value' || (word === 'set' && i > 0);
      form.selects ||= word === 'select';
      form.ignores ||= word === 'ignore' && tokens.at(i + 1) !== 'index' && tokens.at(i + 1) !== 'key';
      form.upserts ||= tokens.are(i, 'on', 'duplicate', 'key');
      form.returns ||= word === 'returning' && tokens.mode.mariadb;
      form.orders ||= word === 'order';
      form.limits ||= limits;
    }
  }
  const varying = varyingPart(tokens, [0, count]);
  return {
    ...form,
    queries,
    limitsInside,
    namesDefault,
    readsClock: readsClock(tokens, [0, count]),
    varying,
    sequential,
  };
}

function sequentialCall(tokens: Tokens, i: number): string | undefined {
  const call = callAt(tokens, i);
  if (call === 'rownum') return 'ROWNUM()';
  const given = (call === 'rand' || call === 'last_insert_id') && tokens.at(i + 2) !== ')';
  return given ? `${call.toUpperCase()}() with an argument` : undefined;
}

/** Absent if it has none, or one that is more than a single number or parameter. */
export const limitOf = (sql: Buffer, mode: LexMode): Limit | undefined =>
  askTokens(sql, mode, 'limit', (tokens) => {
    const at = tokens.find(0, tokens.count, 'limit');
    const type = tokens.type(at + 1);
    const ends = at + 2 === tokens.count || tokens.at(at + 2) === 'returning' || tokens.at(at + 2) === ';';
    if (!ends || (type !== Token.NUMBER && type !== Token.PARAMETER)) return undefined;
    let before = 0;
    for (let i = 0; i < at; i++) if (tokens.type(i) === Token.PARAMETER) before++;
    const parameter = type === Token.PARAMETER ? before : undefined;
    return { at: tokens.start(at), count: tokens.span(at + 1, at + 2), parameter };
  });

/** What the defaults of the columns that an ALTER TABLE adds depend on. */
export const newDefaults = (sql: Buffer, mode: LexMode): Pick<WriteForm, 'varying' | 'readsClock'> =>
  askTokens(sql, mode, 'new defaults', (tokens) => {
    const defaults: Range[] = [];
    for (let i = 0, addsUntil = 0; i < tokens.count; i++) {
      if (i >= addsUntil && tokens.type(i) === Token.WORD && tokens.lowerText(i) === 'add')
        addsUntil = tokens.find(i, tokens.count, ',', ';');
      else if (i < addsUntil && tokens.at(i) === 'default') defaults.push([i, tokens.find(i, addsUntil, ',', ')')]);
    }
    return {
      varying: defaults.map((range) => varyingPart(tokens, range)).find(Boolean),
      readsClock: defaults.some((range) => readsClock(tokens, range)),
    };
  });
