/** Whether a query gives the same answer for the same rows, account and settings. */
import type { Range } from './conditions.js';
import { VOLATILE_FUNCTIONS } from './functions.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

/** They need no parentheses, some of them only in Oracle's grammar. SQL_NO_CACHE is the servers' own way to opt out. */
const VOLATILE_WORDS =
  /^(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp)|sysdate|rownum|sql_no_cache|tablesample)$/;
/** Their values are those of one server, or come from a column's default, which may be the time. */
const LOCAL_FUNCTIONS =
  /^(default|user|session_user|system_user|version|icu_version|validate_password_strength|roles_graphml)$/;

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
