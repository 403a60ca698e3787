/** CREATE, ALTER, DROP, RENAME and TRUNCATE. */
import { readAccountStatement } from './accounts.js';
import { append } from './bounds.js';
import { noteUserVariable } from './expressions.js';
import type { TableName } from './facts.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import { objectWord } from './split.js';
import type { Tokens } from './tokens.js';
import { walk } from './walk.js';

export function readDdl(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  const verb = tokens.at(start);
  found.needsPrimary('write');
  const object = verb === 'truncate' ? undefined : objectWord(tokens, start);
  const temporary = object !== undefined && tokens.at(object - 1) === 'temporary';
  if (!temporary || tokens.at(object) === 'sequence') facts.commitsImplicitly = true;
  if (verb === 'truncate') found.table(tokens.skip(start + 1, 'table'));
  if (object === undefined) return;

  facts.createsTable ||= verb === 'create' && tokens.at(object) === 'table' && !temporary;
  const name = tokens.skip(object + 1, 'if', 'not', 'exists');
  switch (tokens.at(object)) {
    case 'table':
    case 'tables':
    case 'sequence':
      if (verb === 'drop') {
        for (const table of found.tableList(name, end)) append(facts.effects, { type: 'drop_table', table });
      } else if (verb === 'rename') readRenames(found, name, end);
      else readTable(found, name, end, temporary);
      break;
    case 'view':
      facts.changesCatalog = true;
      if (verb === 'drop') found.tableList(name, end);
      else found.table(name);
      break;
    case 'index':
      found.table(tokens.find(name, end, 'on') + 1);
      break;
    case 'database':
    case 'schema':
      facts.changesCatalog = true;
      facts.dropsSchema ||= verb === 'drop';
      // ALTER DATABASE may leave out the name.
      if (tokens.isName(name) && !(verb === 'alter' && isDatabaseOption(found, name))) found.schema(name);
      else facts.usesDefaultSchema = true;
      break;
    case 'user':
    case 'role':
      // Not the USER among the options of CREATE SERVER.
      if (object === tokens.skip(start + 1, 'or', 'replace')) readAccountStatement(found, start, end);
      break;
    case 'trigger':
      found.object(name);
      if (verb === 'create') found.table(tokens.find(name, end, 'on') + 1);
      break;
    default:
      found.object(tokens.at(object) === 'package' ? tokens.skip(name, 'body', 'if', 'not', 'exists') : name);
  }
}

function isDatabaseOption({ tokens }: Findings, i: number): boolean {
  return tokens.at(i) === 'charset' || tokens.at(i + 1) === '=' || tokens.isLiteral(i + 1);
}

function readRenames(found: Findings, start: number, end: number): void {
  const { tokens } = found;
  for (let i = start, itemEnd; i < end; i = itemEnd + 1) {
    itemEnd = tokens.find(i, end, ',');
    noteRename(found, found.table(i), tokens.find(i, itemEnd, 'to') + 1);
  }
}

function noteRename(found: Findings, table: TableName | undefined, i: number): void {
  const to = found.table(i);
  if (table && to) append(found.facts.effects, { type: 'rename_table', table, to });
  // It may be a view.
  found.facts.changesCatalog = true;
}

/** Inside CREATE TABLE or ALTER TABLE: whether the query that fills the table begins at `i`. */
export function startsQuery(tokens: Tokens, i: number): boolean {
  const next = tokens.at(i + 1);
  switch (tokens.at(i)) {
    case 'select':
      return true;
    case 'with':
      return next === 'recursive' || ['as', '('].includes(tokens.at(i + 2));
    case 'values':
      return (next === '(' || next === 'row') && tokens.at(i - 2) !== 'partition';
    case 'table':
      return !['with', 'convert', 'to'].includes(tokens.at(i - 1));
    default:
      return false;
  }
}

/** Column and key definitions look like calls, so only the query of CREATE … SELECT is walked. */
function readTable(found: Findings, name: number, end: number, temporary: boolean): void {
  const { tokens, facts } = found;
  const table = found.table(name);
  if (table && temporary) append(facts.effects, { type: 'create_temporary', table });
  const body = found.afterName(name);
  const like = tokens.skip(body, '(');
  if (tokens.at(like) === 'like') found.table(like + 1);
  for (let i = body; i < end; i++) {
    const word = tokens.at(i);
    const next = tokens.at(i + 1);
    if (startsQuery(tokens, i)) {
      walk(found, i, end);
      facts.foundRows = 'hidden';
      return;
    }
    if (word === 'references' || word === 'table') found.table(i + 1);
    else if (word === 'rename' && next !== 'column' && next !== 'index' && next !== 'key') {
      noteRename(found, table, tokens.skip(i + 1, 'to', 'as', '='));
    } else if (tokens.type(i) === Token.USER_VARIABLE) noteUserVariable(found, i);
  }
}
