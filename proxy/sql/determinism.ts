/** Whether a query gives the same answer for the same rows, account and settings. */
import type { Range } from './conditions.js';
import type { LexMode } from './facts.js';
import { VOLATILE_FUNCTIONS } from './functions.js';
import { Token } from './lexer.js';
import { type Tokens, withTokens } from './tokens.js';

/** They need no parentheses, some of them only in Oracle's grammar. SQL_NO_CACHE is the servers' own way to opt out. */
const VOLATILE_WORDS =
  /^(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp)|sysdate|rownum|sql_no_cache|tablesample)$/;
/** Their values are those of one server, or come from a column's default, which may be the time. */
const LOCAL_FUNCTIONS =
  /^(default|user|session_user|system_user|version|icu_version|validate_password_strength|roles_graphml)$/;
const SESSION_FUNCTIONS = ['last_insert_id', 'row_count', 'found_rows'];

/** It does not look for what the facts show: stored functions, user variables, locks and the connection's values. */
export function isDeterministic(tokens: Tokens, [start, end]: Range = [0, tokens.count]): boolean {
  for (let i = start; i < end; i++) {
    if (tokens.type(i) === Token.SYSTEM_VARIABLE) return false;
    if (tokens.type(i) === Token.WORD && tokens.at(i - 1) !== '.' && VOLATILE_WORDS.test(tokens.lowerText(i)))
      return false;
    if (tokens.at(i + 1) !== '(' || tokens.type(i) === Token.SYMBOL) continue;
    const name: string = tokens.builtin(i) ?? '';
    const convertsOnly = name === 'unix_timestamp' && tokens.at(i + 2) !== ')';
    if ((VOLATILE_FUNCTIONS.has(name) && !convertsOnly) || LOCAL_FUNCTIONS.test(name)) return false;
  }
  return true;
}

/** The session's `timestamp` decides their values. */
const CLOCK_FUNCTIONS = /^(now|curdate|curtime|unix_timestamp)$/;
const CLOCK_WORDS = /^(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp))$/;
/** Their values are random, belong to one server or shard, or follow the order in which rows are met. */
const VARYING_FUNCTIONS = new Set(
  `any_value current_role current_user database encrypt group_concat icu_version json_arrayagg json_objectagg lastval
  load_file nextval rand random_bytes rownum schema session_user setval sys_guid sysdate system_user user uuid uuid_short
  uuid_v4 uuid_v7 version`.split(/\s+/),
);
const VARYING_WORDS = /^(current_user|current_role|sysdate|rownum|tablesample)$/;

const wordAt = (tokens: Tokens, i: number): string =>
  tokens.type(i) === Token.WORD && tokens.at(i - 1) !== '.' ? tokens.lowerText(i) : '';

/** The name of the function that is called at `i`, or ''. */
export const callAt = (tokens: Tokens, i: number): string =>
  tokens.at(i + 1) === '(' && tokens.type(i) !== Token.SYMBOL ? (tokens.builtin(i) ?? wordAt(tokens, i)) : '';

export function readsClock(tokens: Tokens, [start, end]: Range): boolean {
  for (let i = start; i < end; i++)
    if (CLOCK_WORDS.test(wordAt(tokens, i)) || CLOCK_FUNCTIONS.test(callAt(tokens, i))) return true;
  return false;
}

/** Names the first thing whose value may differ between two servers that have the same rows, session and `timestamp`. */
export function varyingPart(tokens: Tokens, [start, end]: Range): string | undefined {
  for (let i = start; i < end; i++) {
    if (tokens.type(i) === Token.SYSTEM_VARIABLE) return 'a system variable';
    const [word, call] = [wordAt(tokens, i), callAt(tokens, i)];
    if (VARYING_FUNCTIONS.has(call)) return `${call.toUpperCase()}()`;
    if (VARYING_WORDS.test(word)) return word.toUpperCase();
    if (word === 'over' && tokens.at(i - 1) === ')') return 'a window function';
    if ((word === 'next' || word === 'previous') && tokens.are(i + 1, 'value', 'for')) return 'a sequence';
  }
  return undefined;
}

/** Likewise for a SET in a script, given the session's state: its system variables, insert id and counts. */
export const isConstant = (sql: Buffer, mode: LexMode): boolean =>
  withTokens(sql, sql.length, mode, (tokens) => {
    for (let i = 0; i < tokens.count; i++) {
      const ofSession = tokens.type(i) === Token.SYSTEM_VARIABLE || SESSION_FUNCTIONS.includes(tokens.at(i));
      if (!ofSession && !isDeterministic(tokens, [i, i + 1])) return false;
    }
    return true;
  });
