/** The statements that the proxy acts on itself. One that is not well formed has no Control: the server refuses it. */
import { askTokens } from './answers.js';
import { LONG_TEXT, tooComplex } from './bounds.js';
import type { Control, LexMode, Shape, StatementKind } from './facts.js';
import { Token } from './lexer.js';
import { assignments } from './set.js';
import type { Tokens } from './tokens.js';

/** `end` is the index after the statement's last token. */
type Reader = (tokens: Tokens, end: number) => Control | undefined;

const SWITCH_VALUES = new Map([
  ...['1', 'on', 'true'].map((word) => [word, true] as const),
  ...['0', 'off', 'false'].map((word) => [word, false] as const),
]);

const READERS: Partial<Record<StatementKind, Reader>> = {
  begin: readBegin,
  commit: readCompletion,
  rollback: readCompletion,
  savepoint: readSavepoint,
  use: (tokens, end) => (end === 2 && tokens.isName(1) ? { type: 'use', schema: tokens.text(1) } : undefined),
  kill: readKill,
  diagnostics: readShowWarnings,
  show: (tokens, end) => readShowProcessList(tokens, end) ?? readShowDatabases(tokens, end),
  set: readSetAutocommit,
  shunt: readShunt,
};

/** `undefined` for a batch. */
export function controlOf({ facts }: Shape, sql: Buffer, mode: LexMode): Control | undefined {
  const read = READERS[facts.kind];
  if (read === undefined || facts.kinds.length > 1) return undefined;
  if (facts.kind === 'set' && !facts.settings.includes('autocommit')) return undefined;
  if (facts.kind === 'kill' || facts.kind === 'savepoint') requireShort(sql);
  return askTokens(sql, mode, 'control', (tokens) => {
    let end = tokens.count;
    while (tokens.at(end - 1) === ';') end--;
    return tokens.are(0, 'set', 'statement') && facts.kind !== 'kill' ? undefined : read(tokens, end);
  });
}

/** For a statement whose text the event loop reads again to carry it out. */
function requireShort({ length }: Buffer): void {
  if (length > LONG_TEXT)
    throw tooComplex(`more than ${LONG_TEXT >> 10} KB, too much for KILL, a savepoint or SHOW SHUNT`, 'Shorten it');
}

function readBegin(tokens: Tokens, end: number): Control | undefined {
  let access: 'read_only' | 'read_write' | undefined;
  let snapshot = false;
  let i = tokens.at(0) === 'start' || tokens.at(1) === 'work' ? 2 : 1;
  while (tokens.at(0) === 'start' && i < end) {
    if (i > 2 && tokens.at(i++) !== ',') return undefined;
    if (tokens.are(i, 'with', 'consistent') && tokens.lowerText(i + 2) === 'snapshot') snapshot = true;
    else if (tokens.are(i, 'read', 'only') && access !== 'read_write') access = 'read_only';
    else if (tokens.are(i, 'read', 'write') && access !== 'read_only') access = 'read_write';
    else return undefined;
    i += tokens.at(i) === 'with' ? 3 : 2;
  }
  return i === end ? { type: 'begin', access, snapshot } : undefined;
}

function readCompletion(tokens: Tokens, end: number): Control | undefined {
  let chain: boolean | undefined;
  let release: boolean | undefined;
  let i = tokens.at(1) === 'work' ? 2 : 1;
  if (tokens.are(i, 'and', 'chain') || tokens.are(i, 'and', 'no', 'chain')) {
    chain = tokens.at(i + 1) === 'chain';
    i += chain ? 2 : 3;
  }
  if (tokens.at(i) === 'release' || tokens.are(i, 'no', 'release')) {
    release = tokens.at(i) === 'release';
    i += release ? 1 : 2;
  }
  if (i !== end || (chain && release)) return undefined;
  return { type: tokens.at(0) === 'commit' ? 'commit' : 'rollback', chain, release };
}

function readSavepoint(tokens: Tokens, end: number): Control | undefined {
  const last = end - 1;
  if (!tokens.isName(last)) return undefined;
  const name = tokens.text(last);
  if (tokens.at(0) === 'savepoint') return last === 1 ? { type: 'savepoint', name } : undefined;
  if (tokens.at(0) === 'release') {
    return last === 2 && tokens.at(1) === 'savepoint' ? { type: 'release_savepoint', name } : undefined;
  }
  const to = tokens.at(1) === 'work' ? 2 : 1;
  const wellFormed = last === to + 1 || (last === to + 2 && tokens.at(to + 1) === 'savepoint');
  return wellFormed ? { type: 'rollback_to', name } : undefined;
}

/** Every KILL has a Control, so that no id ever reaches a server as the client wrote it. */
function readKill(tokens: Tokens, end: number): Control {
  let i = tokens.skip(tokens.find(0, end, 'kill') + 1, 'hard', 'soft');
  const query = tokens.at(i) === 'query';
  if (query || tokens.at(i) === 'connection') i++;
  const byId = i < end && tokens.at(i) !== 'id' && !(tokens.at(i) === 'user' && tokens.at(i + 1) !== '(');
  return { type: 'kill', query, target: byId ? tokens.span(i, end) : undefined };
}

function readShowWarnings(tokens: Tokens, end: number): Control | undefined {
  if (tokens.at(0) !== 'show' || (tokens.at(1) !== 'warnings' && tokens.at(1) !== 'errors')) return undefined;
  const count = (i: number): number =>
    /^\d+$/.test(tokens.text(i)) && !isString(tokens, i) ? Number(tokens.text(i)) : NaN;
  let [offset, limit] = [0, end === 2 ? Infinity : NaN];
  if (tokens.at(2) === 'limit') {
    if (end === 4) limit = count(3);
    else if (end === 6 && tokens.at(4) === ',') [offset, limit] = [count(3), count(5)];
    else if (end === 6 && tokens.at(4) === 'offset') [offset, limit] = [count(5), count(3)];
  }
  if (Number.isNaN(offset + limit)) return undefined;
  return { type: 'show_warnings', errorsOnly: tokens.at(1) === 'errors', offset, limit };
}

function readShowProcessList(tokens: Tokens, end: number): Control | undefined {
  const full = tokens.at(1) === 'full';
  const subject = full ? 2 : 1;
  const named = tokens.type(subject) === Token.WORD && tokens.lowerText(subject) === 'processlist';
  return named && end === subject + 1 ? { type: 'show_processlist', full } : undefined;
}

function readShowDatabases(tokens: Tokens, end: number): Control | undefined {
  if (tokens.at(1) !== 'databases' && tokens.at(1) !== 'schemas') return undefined;
  if (end === 2 || tokens.at(2) === 'where') return { type: 'show_databases', like: undefined };
  const pattern = end === 4 && tokens.at(2) === 'like' && isString(tokens, 3);
  return pattern ? { type: 'show_databases', like: tokens.text(3) } : undefined;
}

function readSetAutocommit(tokens: Tokens, end: number): Control | undefined {
  // A name that is written as a string may be `autocommit` too.
  const items = assignments(tokens, 1, end).filter(({ name, global }) => !global && (name === 'autocommit' || !name));
  const values = items.map(({ name, start, end }) => {
    const text = name && end === start + 1 ? tokens.lowerText(start) : '';
    // As a string, only ON and OFF are valid.
    return !isString(tokens, start) || text === 'on' || text === 'off' ? SWITCH_VALUES.get(text) : undefined;
  });
  return { type: 'set_autocommit', value: new Set(values).size === 1 ? values[0] : undefined };
}

function readShunt(tokens: Tokens, end: number): Control {
  if (tokens.at(0) === 'show') {
    requireShort(tokens.bytes);
    return { type: 'show_shunt', subject: tokens.lowerText(tokens.find(0, end, 'shunt') + 1) };
  }
  // From the end of ROUTE to the end of the text, so that the statement keeps its hints.
  return { type: 'explain_route', statement: { start: tokens.end(1), end: tokens.bytes.length } };
}

function isString(tokens: Tokens, i: number): boolean {
  return tokens.type(i) === Token.STRING;
}
