/** Tokens to facts. It runs once per shape, in linear time and without recursion. */
import { readAdministration } from './administration.js';
import { append, MAX_STATEMENTS, tooComplex } from './bounds.js';
import { readDdl } from './ddl.js';
import { insertTarget, readChange, readLoad, readQuery } from './dml.js';
import { systemVariable } from './expressions.js';
import { type Facts, Reads, type StatementKind } from './facts.js';
import { Findings } from './findings.js';
import { Token } from './lexer.js';
import { isReadOnlySetting, readAssignments, readSet } from './set.js';
import { readShow } from './show.js';
import { isCompound, statementEnd } from './split.js';
import type { Tokens } from './tokens.js';
import { Place, walk } from './walk.js';

export interface Analysis {
  readonly facts: Facts;
  /** The index of each token that names a schema. */
  readonly schemaTokens: readonly number[];
  /** Where the name of each table begins. */
  readonly tableTokens: readonly number[];
  /** The offset from which the text may hold a password, even one that lacks its quotes. */
  readonly secretAt: number;
}

const MODE_SETTINGS = new Set(['sql_mode', 'names', 'character_set_client']);
/** Items of GET DIAGNOSTICS that SHOW WARNINGS does not give. */
const SIGNALLED_ITEM = /^(constraint_\w+|(catalog|schema|table|column|cursor)_name|(sub)?class_origin)$/;
/** Inside a compound statement: the words that a statement may follow, and the statements whose facts are kept. */
const BEFORE_STATEMENT = new Set([';', 'begin', 'atomic', 'then', 'else', 'do', 'loop', 'repeat', 'for']);
const INNER_VERBS = new Set('alter create drop flush grant rename revoke set show start xa'.split(' '));
// prettier-ignore
const INNER_FACTS = [
  'changesAccounts', 'changesCatalog', 'changesRights', 'consistentSnapshot', 'createsTable', 'decidesXa',
  'listsSettings', 'resetsCounters', 'seesThreadIds',
] as const;

export function analyze(tokens: Tokens): Analysis {
  const found = new Findings(tokens);
  const { facts } = found;
  let settingsSeen = 0;
  for (let start = 0, end; start < tokens.count; start = end + 1) {
    while (settingsSeen < facts.settings.length)
      if (MODE_SETTINGS.has(facts.settings[settingsSeen++])) facts.changesMode = true;
    facts.changesMode ||= facts.kinds.at(-1) === 'execute';
    if (facts.kinds.length === MAX_STATEMENTS) throw tooComplex(`more than ${MAX_STATEMENTS} statements in its batch`);
    end = statementEnd(tokens, start);
    append(facts.kinds, readPrefixed(found, start, end));
  }
  if (facts.kinds.length === 0) append(facts.kinds, readStatement(found, 0, 0));
  const secretAt = facts.changesCatalog ? findSecret(tokens) : Infinity;
  const { schemaTokens, tableTokens } = found;
  return { facts: found.toFacts(), schemaTokens, tableTokens, secretAt };
}

/** The facts of one statement of a batch. */
export function analyzeStatement(tokens: Tokens, start: number, end: number): Facts {
  const found = new Findings(tokens);
  append(found.facts.kinds, readPrefixed(found, start, end));
  return found.toFacts();
}

function findSecret(tokens: Tokens): number {
  for (let i = 0; i < tokens.count; i++) {
    if (tokens.at(i) === 'identified' || (tokens.at(i) === 'password' && tokens.at(i - 1) === 'set')) {
      return tokens.end(i);
    }
  }
  return Infinity;
}

/** Reads a statement with any `SET STATEMENT … FOR` before it. */
function readPrefixed(found: Findings, start: number, end: number): StatementKind {
  const { tokens } = found;
  for (let i = start; i < end; i++) found.facts.hasFrom ||= tokens.at(i) === 'from' || tokens.at(i) === 'table';
  let i = start;
  while (tokens.at(i) === 'set' && tokens.at(i + 1) === 'statement' && tokens.at(i + 2) !== '=') {
    const statement = tokens.find(i, end, 'for');
    readAssignments(found, i + 2, statement, false);
    i = Math.min(statement + 1, end);
  }
  const kind = readStatement(found, i, end);
  if (i > start) found.needsPrimary('setting');
  return kind;
}

function readStatement(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  if (start >= end) {
    found.needsPrimary('not_understood');
    return 'empty';
  }
  if (isCompound(tokens, start)) return readCompound(found, start, end);
  const verb = tokens.at(start);
  switch (verb) {
    case 'select':
    case '(':
    case 'with':
    case 'values':
    case 'table':
      return readQuery(found, start, end);
    case 'insert':
    case 'replace':
    case 'update':
    case 'delete':
      found.needsPrimary('write');
      readChange(found, start, end);
      return verb;
    case 'load':
      if (tokens.at(start + 1) === 'index') break;
      found.needsPrimary('write');
      readLoad(found, start, end);
      return verb;
    case 'set':
      readSet(found, start + 1, end);
      return verb;
    case 'show':
      return readShow(found, start + 1, end);
    case 'use':
      found.needsPrimary('setting');
      if (tokens.isName(start + 1)) found.schema(start + 1);
      return verb;
    case 'call':
      readOpaque(found, found.afterName(start + 1), end);
      found.object(start + 1);
      return verb;
    case 'execute':
      readOpaque(found, start + 2, end);
      return verb;
    case 'prepare':
      found.needsPrimary('setting');
      append(facts.effects, { type: 'prepare', name: tokens.lowerText(start + 1) });
      walk(found, start + 3, end);
      return verb;
    case 'deallocate':
      return readDeallocate(found, start);
    case 'do':
    case 'kill':
      found.needsPrimary(verb === 'do' ? 'write' : 'server_function');
      if (walk(found, tokens.skip(start + 1, 'hard', 'soft', 'connection', 'query', 'id'), end).selects) {
        facts.foundRows = 'hidden';
      }
      return verb;
    case 'get':
      readGetDiagnostics(found, start, end);
      return 'diagnostics';
    case 'explain':
    case 'describe':
    case 'desc':
      return readExplain(found, start, end);
    case 'analyze':
      if (['table', 'tables', 'local', 'no_write_to_binlog'].includes(tokens.at(start + 1))) break;
      return readExplain(found, start, end);
    case 'create':
    case 'alter':
    case 'drop':
    case 'rename':
    case 'truncate':
      if (tokens.are(start, 'drop', 'prepare')) return readDeallocate(found, start);
      readDdl(found, start, end);
      return 'ddl';
  }
  return readAdministration(found, start, end);
}

function readGetDiagnostics(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  facts.reads |= Reads.WARNINGS | Reads.ROW_COUNT;
  found.needsPrimary('assignment');
  facts.assignsVariables = true;
  walk(found, start + 1, end);
  if (tokens.lowerText(tokens.find(start, end, 'diagnostics') + 1) !== 'condition') return;
  if (facts.readsConditions === 'none') facts.readsConditions = 'listed';
  for (let i = start; i < end; i++)
    if (tokens.at(i - 1) === '=' && SIGNALLED_ITEM.test(tokens.lowerText(i))) facts.readsConditions = 'signalled';
}

function readDeallocate(found: Findings, start: number): StatementKind {
  found.needsPrimary('setting');
  append(found.facts.effects, { type: 'deallocate', name: found.tokens.lowerText(start + 2) });
  return 'deallocate';
}

/** Reads the arguments of code that the scan cannot see. It may assign any variable among them. */
function readOpaque(found: Findings, start: number, end: number): void {
  found.needsPrimary('write');
  found.facts.opaque = true;
  found.facts.foundRows = 'hidden';
  const variables = found.facts.variables.length;
  walk(found, start, end);
  if (found.facts.variables.length > variables) found.facts.assignsVariables = true;
}

/** Which of its statements will run is not known, so it has the facts that are safe to assume and no others. */
function readCompound(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  const effects = facts.effects.length;
  readOpaque(found, start, end);
  const acquired = facts.effects.splice(effects).filter(({ type }) => type === 'get_lock' || type === 'next_value');
  for (const effect of acquired) append(facts.effects, effect);
  for (let i = start; i < end; i++) {
    const word = tokens.at(i);
    if (word === 'insert' || word === 'replace' || word === 'update') {
      const target = insertTarget(tokens, i);
      if (tokens.at(i - 1) !== 'key' && tokens.at(i - 1) !== 'for') found.table(target);
    } else if (word === 'delete' && tokens.at(i + 1) === 'from') walk(found, i + 2, i + 3, Place.BEFORE_TABLE);
    else if (['create', 'alter', 'drop', 'rename', 'grant', 'revoke'].includes(word)) {
      facts.commitsImplicitly = facts.changesCatalog = true;
    } else if (tokens.are(i, 'read', 'write') || word === 'execute') facts.liftsReadOnly = true;
    else if ((word === '=' || word === ':=') && isReadOnlySetting(assignedName(tokens, i - 1))) {
      facts.liftsReadOnly = true;
    }
  }
  readInnerStatements(found, start, end);
  return 'compound';
}

function readInnerStatements({ tokens, facts }: Findings, start: number, end: number): void {
  for (let i = start + 1, inHandler = false; i < end; i++) {
    const word = tokens.at(i);
    // The statement of a handler follows the name of a condition, which may be any word.
    inHandler = word === 'handler' || (inHandler && tokens.at(i - 1) !== ';');
    if (!INNER_VERBS.has(word) || !(inHandler || BEFORE_STATEMENT.has(tokens.at(i - 1)))) continue;
    if (isCompound(tokens, i)) continue;
    const [inner, verb] = [new Findings(tokens), i];
    while (i < end && !BEFORE_STATEMENT.has(tokens.at(i))) i++;
    readStatement(inner, verb, i);
    for (const name of INNER_FACTS) facts[name] ||= inner.facts[name];
  }
}

function assignedName(tokens: Tokens, i: number): string {
  return tokens.type(i) === Token.SYSTEM_VARIABLE ? systemVariable(tokens, i).name : tokens.lowerText(i);
}

/** EXPLAIN, DESCRIBE and ANALYZE. With ANALYZE the statement runs, and a change of rows keeps its own kind. */
function readExplain(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  if (tokens.are(start, 'explain', 'route') && start + 2 < end) {
    found.needsPrimary('explain');
    return 'shunt';
  }
  const runs = tokens.at(start) === 'analyze' || tokens.at(start + 1) === 'analyze';
  let i = tokens.skip(start + 1, 'analyze', 'extended', 'partitions');
  if (tokens.are(i, 'format', '=')) i += 3;
  if (tokens.at(i) === 'into') {
    found.needsPrimary('into');
    facts.assignsVariables = true;
    walk(found, i + 1, (i += 2));
  }
  if (tokens.are(i, 'for', 'schema') || tokens.are(i, 'for', 'database')) {
    // Its names are then those of that schema, so a lookup in the session's says nothing of what they run.
    found.schema(i + 2);
    facts.opaque ||= runs;
    i += 3;
  }
  const verb = tokens.at(i);
  const changes = verb === 'insert' || verb === 'replace' || verb === 'update' || verb === 'delete';
  const effects = facts.effects.length;
  found.needsPrimary(runs && changes ? 'write' : 'explain');
  let kind: StatementKind = 'explain';
  if (changes) {
    readChange(found, i, end);
    kind = verb;
  } else if (tokens.isName(i)) found.table(i);
  else if (verb !== 'for') kind = readQuery(found, i, end);
  if (!runs) facts.effects.length = effects;
  facts.foundRows = 'hidden';
  return runs && kind !== 'select' ? kind : 'explain';
}
