/** What depends on a statement's literals or offsets, and so is not in its shape. Ask only when the facts call for it. */
import { analyze, analyzeStatement } from './analyze.js';
import { answered, askTokens } from './answers.js';
import { append, orAssume, tooComplex } from './bounds.js';
import { IDENTITY_VALUES, isClause, isServerVariable, type SystemVariable, systemVariable } from './expressions.js';
import type { Facts, LexMode, LockName, Span, ValueCall } from './facts.js';
import { Findings } from './findings.js';
import { PRIMARY_FUNCTIONS, VOLATILE_FUNCTIONS } from './functions.js';
import { Char, Lexer, Token } from './lexer.js';
import { definesCode, objectWord, statementEnd } from './split.js';
import { type Tokens, withTokens } from './tokens.js';
import { walk } from './walk.js';

export { controlOf } from './control.js';

/** The primary is asked for each of them. */
const MOST_VARIABLES = 1000;
/** A longer optimizer hint is taken to hold anything. */
const LONGEST_HINT = 1 << 20;
/** In tokens. */
const LONGEST_LOCK_NAME = 200;

/** Calls `visit` for each token that runs now, as against those of a view or a program that is being defined. */
function eachRunning(sql: Buffer, mode: LexMode, visit: (tokens: Tokens, i: number, end: number) => void): void {
  withTokens(sql, sql.length, mode, (tokens) => {
    for (let start = 0, end; start < tokens.count; start = end + 1) {
      end = statementEnd(tokens, start);
      if (!definesCode(tokens, start)) for (let i = start; i < end; i++) visit(tokens, i, end);
    }
  });
}

/**
 * Each use of the connection's id or last GTID, and each ROW_COUNT(), FOUND_ROWS() and DATABASE() that asks about what
 * came before this text, in order.
 * Those in compound statements and in definitions are the server's to answer.
 */
export function valueCalls(sql: Buffer, mode: LexMode): ValueCall[] {
  return askTokens(sql, mode, 'value calls', (tokens) => {
    const calls: ValueCall[] = [];
    let foundRowsKept = true;
    let schemaKept = true;
    for (let start = 0, end; start < tokens.count; start = end + 1) {
      end = statementEnd(tokens, start);
      const { kinds, foundRows } = analyzeStatement(tokens, start, end);
      let i = kinds[0] === 'compound' || definesCode(tokens, start) ? end : start;
      // Of DDL, only the query of CREATE … SELECT runs.
      if (kinds[0] === 'ddl') while (i < end && tokens.at(i) !== 'select') i++;
      eachVariableRead(tokens, i, end, ({ scope, name, next }, at) => {
        const value = scope === 'global' ? undefined : IDENTITY_VALUES.get(name);
        if (value) append(calls, { value, ...tokens.span(at, next) });
      });
      for (; i < end; i++) {
        const value = tokens.at(i + 1) === '(' && tokens.at(i + 2) === ')' ? tokens.builtin(i) : undefined;
        if (
          value === 'connection_id' ||
          (value === 'row_count' && start === 0) ||
          (value === 'found_rows' && foundRowsKept)
        ) {
          append(calls, { value, ...tokens.span(i, i + 3) });
        } else if ((value === 'database' || value === 'schema') && schemaKept) {
          append(calls, { value: 'database', ...tokens.span(i, i + 3) });
        }
      }
      foundRowsKept &&= foundRows === 'kept';
      schemaKept &&= kinds[0] !== 'use';
    }
    return calls.sort((a, b) => a.start - b.start);
  });
}

/** Visits the system variables of one statement, but for those that a SET assigns. */
function eachVariableRead(
  tokens: Tokens,
  start: number,
  end: number,
  visit: (variable: SystemVariable, at: number) => void,
): void {
  const sets = tokens.at(start) === 'set';
  for (let i = start, depth = 0; i < end; i++) {
    depth += Number(tokens.at(i) === '(') - Number(tokens.at(i) === ')');
    if (tokens.type(i) !== Token.SYSTEM_VARIABLE) continue;
    const variable = systemVariable(tokens, i);
    const begins = sets && depth === 0 && (i === start + 1 || tokens.at(i - 1) === ',');
    if (!begins || !['=', ':='].includes(tokens.at(variable.next))) visit(variable, i);
  }
}

/** Each read of a system variable that a replica may have set differently, in a single statement. */
export function serverVariables(sql: Buffer, mode: LexMode): (Span & Omit<SystemVariable, 'next'>)[] {
  return askTokens(sql, mode, 'server variables', (tokens) => {
    const found: (Span & Omit<SystemVariable, 'next'>)[] = [];
    eachVariableRead(tokens, 0, tokens.count, ({ scope, name, next }, at) => {
      if (isServerVariable(name)) append(found, { scope, name, ...tokens.span(at, next) });
    });
    if (found.length > MOST_VARIABLES) throw tooComplex(`more than ${MOST_VARIABLES} reads of system variables`);
    return found;
  });
}

/** The zones given to each CONVERT_TZ: a string, the number of a parameter, or `undefined` for any other expression. */
export function zoneArguments(sql: Buffer, mode: LexMode): (string | number | undefined)[] {
  return orAssume([undefined], () => answered(sql, 'zones', () => findZones(sql, mode)));
}

function findZones(sql: Buffer, mode: LexMode): (string | number | undefined)[] {
  const zones: (string | number | undefined)[] = [];
  /** For each open parenthesis, whether it is that of such a call. */
  const calls: boolean[] = [];
  let parameters = 0;
  eachRunning(sql, mode, (tokens, i) => {
    const word = tokens.at(i);
    if (tokens.type(i) === Token.PARAMETER) parameters++;
    else if (word === '(') append(calls, tokens.builtin(i - 1) === 'convert_tz');
    else if (word === ')') calls.pop();
    else if (word === ',' && calls.at(-1)) {
      const type = tokens.at(i + 2) === ',' || tokens.at(i + 2) === ')' ? tokens.type(i + 1) : undefined;
      append(zones, type === Token.STRING ? tokens.text(i + 1) : type === Token.PARAMETER ? parameters : undefined);
    }
  });
  return zones;
}

const POSITION = /binlog.{1,2}snapshot|gtid.{1,2}(executed|purged|(binlog|current|slave).{1,2}(pos|state))/i;
const POSITION_SHOW = /^show (all )?(master|binlog|binary log|slaves?|replicas?) status /;

export const mayAskForPosition = ({ kinds, readsServerVariables, primaryCause }: Facts): boolean =>
  kinds.includes('show') || readsServerVariables || primaryCause === 'server_function';

/** Whether it asks where a server's binary log stands, as a backup does. */
export function asksForPosition(sql: Buffer, mode: LexMode): boolean {
  return orAssume(true, () => answered(sql, 'position', () => findPosition(sql, mode)));
}

function findPosition(sql: Buffer, mode: LexMode): boolean {
  let asks = false;
  eachRunning(sql, mode, (tokens, i) => {
    const type = tokens.type(i);
    if (tokens.at(i) === 'show')
      asks ||= POSITION_SHOW.test([0, 1, 2, 3].map((n) => `${tokens.lowerText(i + n)} `).join(''));
    else if (type === Token.SYSTEM_VARIABLE) asks ||= POSITION.test(systemVariable(tokens, i).name);
    else if (type === Token.STRING) asks ||= tokens.at(0) === 'show' && POSITION.test(tokens.text(i));
    else asks ||= (tokens.at(i) as string) === 'binlog_gtid_pos';
  });
  return asks;
}

/** The name given to each GET_LOCK, in order. */
export function lockNames(sql: Buffer, mode: LexMode): LockName[] {
  return orAssume([{ type: 'unknown' }], () => answered(sql, 'lock names', () => findLockNames(sql, mode)));
}

function findLockNames(sql: Buffer, mode: LexMode): LockName[] {
  const names: LockName[] = [];
  let parameters = 0;
  eachRunning(sql, mode, (tokens, i, end) => {
    if (tokens.type(i) === Token.PARAMETER) parameters++;
    if (tokens.at(i + 1) !== '(' || tokens.builtin(i) !== 'get_lock') return;
    const alone = tokens.type(i + 2) === Token.PARAMETER && tokens.at(i + 3) === ',';
    append(names, alone ? { type: 'parameter', index: parameters } : repeatableArgument(tokens, i + 2, end));
  });
  return names;
}

function repeatableArgument(tokens: Tokens, start: number, end: number): LockName {
  const parts: Buffer[] = [];
  const last = Math.min(end, start + LONGEST_LOCK_NAME);
  for (let i = start, depth = 0; i < last && depth >= 0 && isRepeatable(tokens, i); i++) {
    const word = tokens.at(i);
    if (word === ',' && depth === 0 && i > start) return { type: 'expression', sql: Buffer.concat(parts) };
    if (word === '(') depth++;
    else if (word === ')') depth--;
    // Token by token, so that no comment or half of an executable one comes along.
    if (i > start && tokens.start(i) > tokens.end(i - 1)) append(parts, Buffer.of(Char.SPACE));
    append(parts, tokens.bytes.subarray(tokens.start(i), tokens.end(i)));
  }
  return { type: 'unknown' };
}

function isRepeatable(tokens: Tokens, i: number): boolean {
  const type = tokens.type(i);
  const word = tokens.at(i);
  if (type !== Token.WORD && type !== Token.QUOTED_NAME) {
    return type !== Token.PARAMETER && type !== Token.SYSTEM_VARIABLE && word !== ':=';
  }
  if (tokens.at(i + 1) === '(' && !isClause(tokens, i)) {
    const name = tokens.builtin(i);
    return name !== undefined && name !== 'select' && !VOLATILE_FUNCTIONS.has(name) && !PRIMARY_FUNCTIONS.has(name);
  }
  if (tokens.term(i).reserved) return word !== 'select' && !VOLATILE_FUNCTIONS.has(word);
  return isIntroducer(tokens, i) || ['using', 'collate', 'as'].includes(tokens.at(i - 1));
}

function isIntroducer(tokens: Tokens, i: number): boolean {
  return tokens.type(i) === Token.WORD && tokens.bytes[tokens.start(i)] === Char.UNDERSCORE && tokens.isLiteral(i + 1);
}

/** The text of each PREPARE … FROM and EXECUTE IMMEDIATE; `undefined` where it is not a plain string. */
export function dynamicSql(sql: Buffer, mode: LexMode): (Buffer | undefined)[] {
  const texts: (Buffer | undefined)[] = [];
  eachRunning(sql, mode, (tokens, i, end) => {
    let at: number;
    if (tokens.at(i) === 'prepare' && tokens.at(i + 2) === 'from') at = i + 3;
    else if (tokens.at(i) === 'execute' && tokens.at(i + 1) === 'immediate' && !endsText(tokens, i + 2, end))
      at = i + 2;
    else return;
    const parts: Buffer[] = [];
    while (tokens.type(at) === Token.STRING) append(parts, tokens.value(at++));
    append(texts, parts.length > 0 && endsText(tokens, at, end) ? Buffer.concat(parts) : undefined);
  });
  return texts;
}

function endsText(tokens: Tokens, i: number, end: number): boolean {
  return i >= end || tokens.at(i) === ';' || tokens.at(i) === 'using';
}

/** Whether an optimizer hint comment holds SET_VAR, for a variable whose name has this `prefix`. */
export function hasSetVarHint(sql: Buffer, mode: LexMode, prefix: '' | 'auto_increment_' = ''): boolean {
  return answered(sql, `set_var ${prefix}`, () => {
    if (!sql.includes('/*+')) return false;
    const hint = new RegExp(String.raw`\bset_var\s*\(\W*${prefix}`, 'i');
    const lexer = new Lexer().open(sql, 0, sql.length, mode);
    let found = false;
    lexer.onOptimizerHint = (start, end) =>
      (found ||= end - start > LONGEST_HINT || hint.test(sql.toString('latin1', start, end)));
    while (lexer.next() !== Token.END);
    return found;
  });
}

/** The tokens that name a schema in the query of a view that is being defined. */
function schemasInViews(tokens: Tokens): number[] {
  const found = new Findings(tokens);
  for (let start = 0, end; start < tokens.count; start = end + 1) {
    end = statementEnd(tokens, start);
    const object = definesCode(tokens, start) ? objectWord(tokens, start) : undefined;
    if (object !== undefined && tokens.at(object) === 'view') walk(found, tokens.find(object, end, 'as') + 1, end);
  }
  return found.schemaTokens;
}

/** Each place that names a schema, outside the bodies of stored programs. */
export function schemaNames(sql: Buffer, mode: LexMode): (Span & { readonly name: string })[] {
  return askTokens(sql, mode, 'schema names', (tokens) =>
    [...new Set(analyze(tokens).schemaTokens.concat(schemasInViews(tokens)))]
      .sort((a, b) => a - b)
      .map((i) => ({ name: tokens.text(i), ...tokens.span(i, i + 1) })),
  );
}
