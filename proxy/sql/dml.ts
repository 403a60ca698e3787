/** Queries and the statements that change rows. */
import type { StatementKind } from './facts.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';
import { Place, walk } from './walk.js';

/** Reads a statement that starts with SELECT, VALUES, TABLE, WITH or a parenthesis. */
export function readQuery(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  const first = tokens.at(tokens.skip(start, '('));
  if (first !== 'select' && first !== 'values' && first !== 'table' && first !== 'with') {
    found.needsPrimary('not_understood');
    return 'other';
  }
  const verb = first === 'with' ? tokens.find(start, end, 'select', 'update', 'delete', 'insert', 'replace') : start;
  const kind = tokens.at(verb);
  if (kind === 'update' || kind === 'delete' || kind === 'insert' || kind === 'replace') {
    found.needsPrimary('write');
    walk(found, start, verb);
    readChange(found, verb, end);
    return kind;
  }
  facts.foundRows = walk(found, start, end).hidesCount || first === 'values' ? 'hidden' : 'returned';
  facts.queryHash = tokens.hash(start, end);
  return 'select';
}

/** The index of the table of the INSERT or REPLACE at `start`. */
export function insertTarget(tokens: Tokens, start: number): number {
  return tokens.skip(start + 1, 'low_priority', 'delayed', 'high_priority', 'ignore', 'into');
}

/** Reads INSERT, REPLACE, UPDATE or DELETE. */
export function readChange(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  const verb = tokens.at(start);
  let from: number;
  let place: Place = Place.BEFORE_TABLE;
  if (verb === 'update') from = tokens.skip(start + 1, 'low_priority', 'ignore');
  else if (verb === 'delete') {
    // The names before FROM, or before USING, are among those after it, or aliases of them.
    from = tokens.find(start, end, 'from') + 1;
    const using = tokens.find(from, end, 'using', 'join', 'straight_join', 'where');
    if (tokens.at(using) === 'using') from = using + 1;
  } else {
    const target = insertTarget(tokens, start);
    found.table(target);
    from = found.afterName(target);
    place = Place.EXPRESSION;
  }
  const tables = found.tableTokens.length;
  const { selects } = walk(found, from, end, place);
  // The servers run a change of several tables as a SELECT.
  const joins =
    found.tableTokens.length > tables + 1 || (verb === 'delete' && tokens.isName(tokens.find(start, end, 'from') - 1));
  if (selects || joins) facts.foundRows = 'hidden';
}

/** Reads LOAD DATA and LOAD XML. */
export function readLoad(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  const target = tokens.find(start, end, 'table') + 1;
  found.table(target);
  const set = found.afterName(target);
  // A list of columns may follow the name of a character set or the word LINES, which would look like a call.
  let assignments = tokens.find(set, end, 'set');
  if (tokens.at(assignments - 1) === 'character') assignments = tokens.find(assignments + 1, end, 'set');
  for (let i = set; i < assignments; i++) if (tokens.type(i) === Token.USER_VARIABLE) walk(found, i, i + 1);
  if (facts.variables.length > 0) facts.assignsVariables = true;
  walk(found, assignments, end);
}
