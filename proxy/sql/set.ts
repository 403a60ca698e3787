/** SET in all its forms. */
import { noteAccountChange, notePasswordChange } from './accounts.js';
import { append } from './bounds.js';
import { systemVariable } from './expressions.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';
import { walk } from './walk.js';

/** One item of a SET that assigns a system variable. */
export interface Assignment {
  /** In lower case; empty if it is written as a string. */
  readonly name: string;
  readonly global: boolean;
  /** The tokens of its value. */
  readonly start: number;
  readonly end: number;
}

/** Names of system variables and built-ins whose value or effect is one server's. */
const SERVER_BOUND = /transaction|read_only|_id$/;

export function isReadOnlySetting(name: string): boolean {
  return name === 'tx_read_only' || name === 'transaction_read_only';
}

/** Reads the items of a SET from `start` on. `other` is given each one that does not assign a system variable. */
export function assignments(
  tokens: Tokens,
  start: number,
  end: number,
  other?: (start: number, end: number) => void,
): Assignment[] {
  const result: Assignment[] = [];
  // A scope keyword also holds for the items after it; the scope in `@@global.x` does not.
  let global = false;
  for (let i = start, itemEnd; i < end; i = itemEnd + 1) {
    itemEnd = tokens.find(i, end, ',');
    const scoped = tokens.skip(i, 'global', 'persist', 'persist_only', 'session', 'local');
    if (scoped > i) global = !isSessionScope(tokens.at(i));
    const equals = tokens.find(scoped, itemEnd, '=', ':=');
    if (tokens.type(scoped) === Token.USER_VARIABLE || equals === itemEnd) other?.(scoped, itemEnd);
    else if (tokens.type(scoped) === Token.SYSTEM_VARIABLE) {
      const { scope = 'session', name } = systemVariable(tokens, scoped);
      append(result, { name, global: !isSessionScope(scope), start: equals + 1, end: itemEnd });
    } else {
      const last = tokens.are(scoped, 'password', 'for') ? scoped : equals - 1;
      const name = tokens.isLiteral(last) ? '' : tokens.lowerText(last);
      append(result, { name, global, start: equals + 1, end: itemEnd });
    }
  }
  return result;
}

function isSessionScope(scope: string): boolean {
  return scope === 'session' || scope === 'local';
}

/** Reads the items from `start` on. Those of SET STATEMENT are not `lasting`. */
export function readAssignments(found: Findings, start: number, end: number, lasting: boolean): void {
  const { tokens, facts } = found;
  const values: [number, number][] = [];
  const settings = assignments(tokens, start, end, (from, to) => {
    if (tokens.type(from) === Token.USER_VARIABLE) {
      facts.assignsVariables = true;
      append(values, [from, to]);
    } else if (tokens.at(from) === 'role') noteSwitch(found, 'set_role');
    else if (tokens.are(from, 'default', 'role')) noteAccountChange(found);
    else {
      found.needsPrimary('setting');
      if (['names', 'charset', 'character', 'char'].includes(tokens.at(from))) append(facts.settings, 'names');
    }
  });
  for (const { name, global, start: from, end: to } of settings) {
    if (name === 'password') notePasswordChange(found);
    else if (global) append(facts.effects, { type: 'set_global' });
    else if (name === '') facts.opaque = true;
    else if (lasting) append(facts.settings, name);
    if (name === '' || isReadOnlySetting(name)) facts.liftsReadOnly = true;
    if (name.startsWith('session_track_')) facts.namesTrackers = true;
    facts.boundToServer ||= lasting && SERVER_BOUND.test(name);
    append(values, [from, to]);
  }
  if (lasting) found.needsPrimary(settings.length > 0 ? 'setting' : 'assignment');
  for (const [from, to] of values) if (walk(found, from, to).selects) facts.foundRows = 'hidden';
}

/** `start` is the index after SET. */
export function readSet(found: Findings, start: number, end: number): void {
  const { tokens } = found;
  const scoped = tokens.skip(start, 'global', 'session', 'local');
  if (tokens.at(start) === 'password') notePasswordChange(found);
  else if (tokens.are(start, 'default', 'role')) noteAccountChange(found);
  else if (tokens.at(start) === 'role') noteSwitch(found, 'set_role');
  else if (tokens.at(start + 1) === 'group' && tokens.lowerText(start) === 'resource')
    noteSwitch(found, 'set_resource_group');
  else if (tokens.at(scoped) === 'transaction') readSetTransaction(found, start, end);
  else readAssignments(found, start, end, true);
  for (let i = start; i < end; i++) {
    const called = tokens.at(i + 1) === '(' ? tokens.builtin(i) : undefined;
    const name = tokens.type(i) === Token.SYSTEM_VARIABLE ? systemVariable(tokens, i).name : called;
    if (name !== undefined && SERVER_BOUND.test(name)) found.facts.boundToServer = true;
  }
}

function readSetTransaction(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  const scope = tokens.at(start);
  found.needsPrimary(scope === 'transaction' ? 'transaction' : 'setting');
  facts.boundToServer = true;
  if (scope === 'global') append(facts.effects, { type: 'set_global' });
  const prefix = tokens.mode.transactionPrefix;
  for (let i = scope === 'transaction' ? start + 1 : start + 2; i < end; i = tokens.find(i, end, ',') + 1) {
    if (tokens.are(i, 'read', 'write')) facts.liftsReadOnly = true;
    if (isSessionScope(scope))
      append(facts.settings, `${prefix}_${tokens.at(i) === 'read' ? 'read_only' : 'isolation'}`);
  }
}

function noteSwitch(found: Findings, type: 'set_role' | 'set_resource_group'): void {
  found.needsPrimary('setting');
  append(found.facts.effects, { type });
}
