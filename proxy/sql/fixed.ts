/** Statements by which drivers set a connection up, and whose outcome depends only on their text and the session's settings. */
import { systemVariable } from './expressions.js';
import type { Facts } from './facts.js';
import { VOLATILE_FUNCTIONS } from './functions.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

const PURE_FUNCTIONS =
  /^(concat|concat_ws|replace|if|ifnull|coalesce|trim|lower|upper|find_in_set|version|convert_tz)$/;
/** DEFAULT is a global value, and SET CHARACTER SET takes one from the schema. */
const UNFIXED_WORDS = /^(default|character|charset|char|for|select|current_\w+)$/;
/** The session keeps these in other ways, or not as they were given. */
const UNFIXED_SETTINGS = /^(timestamp|last_insert_id|identity)$/;

export function maySetUp({ kinds, kind, primaryCause, settings, effects, opaque, usesTables, reads }: Facts): boolean {
  if (kinds.length > 1 || opaque || usesTables || reads !== 0 || effects.length > 0) return false;
  if (kind !== 'set') return kind === 'use' || (kind === 'select' && primaryCause === 'system_variable');
  return primaryCause === 'setting' && settings.length > 0 && !settings.some((name) => UNFIXED_SETTINGS.test(name));
}

/** For a shape that `maySetUp`: the session variables that it reads; absent if it depends on anything else. */
export function variablesBehind(tokens: Tokens): string[] | undefined {
  const names: string[] = [];
  for (let i = 1, depth = 0; i < tokens.count && tokens.at(0) !== 'use'; i++) {
    const word = tokens.at(i);
    depth += Number(word === '(') - Number(word === ')');
    if (tokens.type(i) === Token.SYSTEM_VARIABLE) {
      const { scope, name, next } = systemVariable(tokens, i);
      if (scope === 'global') return undefined;
      const begins = tokens.at(0) === 'set' && depth === 0 && (i === 1 || tokens.at(i - 1) === ',');
      if (!begins) names.push(name);
      i = next - 1;
    } else if (tokens.type(i) === Token.WORD) {
      const text = tokens.lowerText(i);
      if (UNFIXED_WORDS.test(text) || VOLATILE_FUNCTIONS.has(text)) return undefined;
    }
    const called = tokens.at(i + 1) === '(' && tokens.type(i) !== Token.SYMBOL;
    if (called && !PURE_FUNCTIONS.test(tokens.builtin(i) ?? '')) return undefined;
  }
  return names;
}
