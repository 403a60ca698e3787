/** What variables and function calls add to the facts. */
import { append } from './bounds.js';
import { Reads } from './facts.js';
import type { Findings } from './findings.js';
import { PRIMARY_FUNCTIONS } from './functions.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

export interface SystemVariable {
  readonly scope: string | undefined;
  /** In lower case; empty if it is written as a string, which the shape does not keep. */
  readonly name: string;
  /** The index after it. */
  readonly next: number;
}

const SCOPES = new Set(['global', 'session', 'local', 'persist', 'persist_only']);
/** People read these to see the split. */
const SERVER_LABELS = new Set(['server_id', 'hostname', 'port']);
const CONNECTION_VALUES = new Map<string, number>([
  ['warning_count', Reads.WARNINGS],
  ['error_count', Reads.WARNINGS],
  ['identity', Reads.INSERT_ID],
  ['last_insert_id', Reads.INSERT_ID],
]);

/** They are read on the primary, and the proxy puts the client's value in their place. */
export const IDENTITY_VALUES = new Map<string, 'connection_id' | 'last_gtid'>([
  ['pseudo_thread_id', 'connection_id'],
  ['last_gtid', 'last_gtid'],
]);

/** Whether a replica's value of it may not be the one that the client should see. */
export const isServerVariable = (name: string): boolean =>
  !CONNECTION_VALUES.has(name) && !IDENTITY_VALUES.has(name) && !SERVER_LABELS.has(name) && name !== 'in_transaction';

/** Reads the `@@` token at `i`, with the quoted or spaced parts that follow it. */
export function systemVariable(tokens: Tokens, i: number): SystemVariable {
  const parts = tokens.lowerText(i).slice(2).split('.');
  let next = i + 1;
  const takePart = (): string => (tokens.isLiteral(next++) ? '' : tokens.lowerText(next - 1));
  if (parts.at(-1) === '') parts[parts.length - 1] = takePart();
  while (tokens.at(next) === '.') {
    next++;
    append(parts, takePart());
  }
  const scope = parts.length > 1 && SCOPES.has(parts[0]) ? parts.shift() : undefined;
  return { scope, name: parts.join('.'), next };
}

export function noteSystemVariable(found: Findings, { scope, name }: SystemVariable): void {
  if (name.startsWith('session_track_')) found.facts.namesTrackers = true;
  const reads = CONNECTION_VALUES.get(name);
  if (reads !== undefined) found.facts.reads |= reads;
  else if (!SERVER_LABELS.has(name)) {
    found.needsPrimary('system_variable');
    if (scope === 'global') found.facts.sessionVariables = undefined;
    else if (found.facts.sessionVariables) append(found.facts.sessionVariables, name);
  }
  const identity = IDENTITY_VALUES.get(name);
  if (identity) found.facts.reads |= identity === 'last_gtid' ? Reads.LAST_GTID : Reads.CONNECTION_ID;
  found.facts.readsServerVariables ||= isServerVariable(name);
}

export function noteUserVariable(found: Findings, i: number): void {
  append(found.facts.variables, found.tokens.variable(i));
  found.facts.reads |= Reads.VARIABLES;
  if (found.tokens.at(i + 1) === ':=') {
    found.facts.assignsVariables = true;
    found.needsPrimary('assignment');
  }
}

/** Whether the name at `i`, before a parenthesis, stands where no call can: AGAINST, OVER, a type, an alias. */
export function isClause(tokens: Tokens, i: number): boolean {
  const before = tokens.at(i - 1);
  if (before === ')' || before === 'as' || tokens.isLiteral(i - 1)) return true;
  return tokens.isName(i - 1) && tokens.lowerText(i - 1) === 'member' && tokens.lowerText(i) === 'of';
}

/** Notes the word or quoted name at `i`, which a parenthesis follows. */
export function noteCall(found: Findings, i: number): void {
  const { tokens, facts } = found;
  const name = tokens.builtin(i);
  if (name === undefined) {
    if (isClause(tokens, i)) return;
    found.needsPrimary('stored_function');
    facts.opaque = true;
    found.object(tokens.at(i - 1) === '.' ? i - 2 : i);
    return;
  }
  const cause = PRIMARY_FUNCTIONS.get(name);
  if (cause !== undefined) found.needsPrimary(cause);
  switch (name) {
    case 'get_lock':
    case 'release_lock':
    case 'release_all_locks':
      append(facts.effects, { type: name });
      break;
    case 'nextval':
    case 'lastval':
    case 'setval':
      noteSequence(found, i + 2, name === 'nextval');
      facts.readsLastValue ||= name === 'lastval';
      break;
    case 'is_used_lock':
      facts.seesThreadIds = true;
      break;
    case 'last_insert_id':
      facts.reads |= Reads.INSERT_ID;
      if (tokens.at(i + 2) !== ')') found.needsPrimary('server_function');
      break;
    case 'row_count':
      facts.reads |= Reads.ROW_COUNT;
      break;
    case 'found_rows':
      facts.reads |= Reads.FOUND_ROWS;
      break;
    case 'connection_id':
      facts.reads |= Reads.CONNECTION_ID;
      break;
    case 'extractvalue':
    case 'updatexml':
      // An XPath may name a user variable, as `$@name`.
      facts.reads |= Reads.VARIABLES;
      break;
    case 'database':
    case 'schema':
      facts.callsDatabase = true;
      break;
    case 'convert_tz':
      facts.convertsZones = true;
      break;
    case 'sleep':
    case 'benchmark':
      facts.mayStall = true;
  }
}

/** Notes a use of the sequence named at `i`. */
export function noteSequence(found: Findings, i: number, advances: boolean): void {
  found.needsPrimary('sequence');
  found.table(i);
  if (advances) append(found.facts.effects, { type: 'next_value' });
}

/** Notes the dotted name that starts at `i`: `schema.table.column`, or Oracle's `sequence.nextval`. */
export function noteDottedName(found: Findings, i: number): void {
  const { tokens, facts } = found;
  const last = tokens.at(i + 3) === '.' ? i + 4 : i + 2;
  if (last === i + 4) found.schema(i);
  const member = tokens.mode.foreignGrammar && tokens.type(last) === Token.WORD ? tokens.lowerText(last) : '';
  if (member !== 'nextval' && member !== 'currval') return;
  found.needsPrimary('sequence');
  facts.usesTables = true;
  if (last === i + 2) facts.usesDefaultSchema = true;
  if (member === 'nextval') append(facts.effects, { type: 'next_value' });
  else facts.readsLastValue = true;
}
