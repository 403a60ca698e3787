/** Finds where a statement ends. A semicolon inside a stored program or a compound statement does not end it. */
import type { Keyword } from './keywords.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

const PROGRAMS: readonly Keyword[] = ['procedure', 'function', 'trigger', 'event', 'package'];
const CONTROL_FLOW: readonly Keyword[] = ['if', 'case', 'loop', 'while', 'repeat', 'for'];
// prettier-ignore
const OBJECTS: readonly Keyword[] = [
  ...PROGRAMS, 'table', 'tables', 'view', 'index', 'database', 'schema', 'sequence', 'user', 'role', 'prepare',
];
/** More tokens than the options between CREATE and the kind of object can fill. */
const MAX_OPTIONS = 20;

/** For the CREATE, ALTER, DROP or RENAME at `start`: the index of the word that says what kind of object it is about. */
export function objectWord(tokens: Tokens, start: number): number | undefined {
  for (let i = start + 1; i < start + MAX_OPTIONS && tokens.at(i) !== ';'; i++) {
    // The word after an equals sign is a definer or an algorithm.
    if (OBJECTS.includes(tokens.at(i)) && tokens.at(i - 1) !== '=') return i;
  }
  return undefined;
}

export function isCompound(tokens: Tokens, start: number): boolean {
  const first = tokens.at(start);
  if (first === 'begin') {
    return tokens.at(start + 1) === 'not' || (tokens.mode.foreignGrammar && opensBlock(tokens, start));
  }
  if (first === 'select' || first === 'insert' || first === 'update') return false;
  const labelled = tokens.isName(start) && tokens.at(start + 1) === ':';
  return labelled || first === 'declare' || CONTROL_FLOW.includes(first);
}

/** The index of the semicolon that ends the statement at `start`, or the number of tokens. */
export function statementEnd(tokens: Tokens, start: number): number {
  const semicolon = tokens.hasSemicolon ? nextSemicolon(tokens, start) : tokens.count;
  if (semicolon === tokens.count || !(isCompound(tokens, start) || definesProgram(tokens, start))) return semicolon;
  // Declarations stand before BEGIN in this grammar, so nothing short of parsing it finds the end.
  if (tokens.mode.foreignGrammar) return tokens.count;
  let cases = 0;
  for (let i = start; i < semicolon; i++) {
    const word = tokens.at(i);
    if (word === 'begin' && cases === 0 && opensBlock(tokens, i)) return blockEnd(tokens, i);
    if (word === 'case') cases++;
    else if (word === 'end' && cases > 0) cases--;
    else if (opensControlFlow(tokens, i, cases)) return controlFlowEnd(tokens, semicolon);
  }
  return cases > 0 ? controlFlowEnd(tokens, semicolon) : semicolon;
}

export function nextSemicolon(tokens: Tokens, i: number): number {
  while (i < tokens.count && tokens.at(i) !== ';') i++;
  return i;
}

/** Whether the statement at `start` holds code that does not run yet: a stored program or a view. */
export function definesCode(tokens: Tokens, start: number): boolean {
  const object = definedObject(tokens, start);
  return object === 'view' || PROGRAMS.includes(object);
}

function definesProgram(tokens: Tokens, start: number): boolean {
  return PROGRAMS.includes(definedObject(tokens, start));
}

function definedObject(tokens: Tokens, start: number): Keyword {
  if (tokens.at(start) !== 'create' && tokens.at(start) !== 'alter') return '';
  const object = objectWord(tokens, start);
  return object === undefined ? '' : tokens.at(object);
}

/** BEGIN is not reserved. A column or variable of that name has an operator, a comma or a clause beside it. */
function opensBlock(tokens: Tokens, i: number): boolean {
  const before = tokens.at(i - 1);
  const after = tokens.at(i + 1);
  if (tokens.type(i - 1) === Token.SYMBOL && before !== ';' && before !== ')' && before !== ':') return false;
  if (['select', 'declare', 'as', 'by', 'where', 'and', 'or', 'in'].includes(before)) {
    return before === 'as' && tokens.mode.foreignGrammar;
  }
  if (tokens.type(i + 1) === Token.SYMBOL) return after === '(';
  return i + 1 < tokens.count && after !== 'work' && after !== 'from';
}

function opensControlFlow(tokens: Tokens, i: number, cases: number): boolean {
  const word = tokens.at(i);
  if (word === 'then') return cases === 0;
  if (word === 'repeat') return tokens.at(i + 1) !== '(';
  if (word === 'for') return tokens.at(i + 2) === 'in';
  return word === 'loop' || word === 'while';
}

function blockEnd(tokens: Tokens, begin: number): number {
  let depth = 0;
  for (let i = begin; i < tokens.count; i++) {
    const word = tokens.at(i);
    if (word === 'begin' && opensBlock(tokens, i)) depth++;
    else if (word === 'end' && !CONTROL_FLOW.includes(tokens.at(i + 1))) {
      const before = tokens.at(i - 1);
      if ((before === ';' || before === 'begin' || before === 'atomic') && --depth === 0) {
        return nextSemicolon(tokens, i);
      }
    }
  }
  return tokens.count;
}

/** A body without BEGIN is taken to run to the last END IF, END LOOP or the like before the next definition. */
function controlFlowEnd(tokens: Tokens, semicolon: number): number {
  let closer: number | undefined;
  let i = semicolon;
  for (; i < tokens.count && !(tokens.at(i) === ';' && definesProgram(tokens, i + 1)); i++) {
    if (tokens.at(i) === 'end' && CONTROL_FLOW.includes(tokens.at(i + 1))) closer = i;
  }
  return closer === undefined ? i : nextSemicolon(tokens, closer);
}
