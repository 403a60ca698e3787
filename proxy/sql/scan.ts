/** The hot path: fold the statement, and find its shape in a bounded cache. */
import { analyze } from './analyze.js';
import { LONG_TEXT } from './bounds.js';
import { decodeText } from './charsets.js';
import { type Facts, FactSheet, type LexMode, type Scanned } from './facts.js';
import { guardNames } from './findings.js';
import { Folder } from './fold.js';
import { parseHints } from './hints.js';
import { Char } from './lexer.js';
import { withTokens } from './tokens.js';

interface Entry {
  readonly hash: number;
  /** The folded bytes, one character each. */
  readonly key: string;
  readonly mode: LexMode;
  readonly scanned: Scanned;
  /** For a batch that may change how its own later statements are read: the answer when its bytes make that matter. */
  readonly doubtful: Scanned | undefined;
}

const MAX_TEXT_BYTES = 2048;
const MAX_KEY_BYTES = 1 << 16;
const MAX_CACHED_BYTES = 8 << 20;
const SLOTS = 8192;
/** About what a name and a statement take among a shape's facts. */
const NAME_BYTES = 64;
const KIND_BYTES = 8;

const folder = new Folder();
/** Pairs of slots. A new shape takes the second, and moves up when it is met again. */
const cache = new Array<Entry | undefined>(SLOTS).fill(undefined);
/** Hashes of shapes that found their slot taken. Only one that comes again evicts, so one-off shapes die young. */
const turnedAway = new Int32Array(SLOTS * 4);
let cachedBytes = 0;
let sweep = 0;

/** Reads bytes `start` to `end` of `buffer`, and keeps none of them. Throws a Refusal past the limits in bounds.ts. */
export function scan(buffer: Buffer, start: number, end: number, mode: LexMode): Scanned {
  folder.fold(buffer, start, end, mode);
  const entry = folder.length <= MAX_KEY_BYTES ? lookUp(mode) : describe(0, '', mode);
  folder.release();
  const scanned = entry.doubtful && dependsOnMode(buffer, start, end) ? entry.doubtful : entry.scanned;
  const { hints } = folder.lexer;
  if (hints === undefined) return scanned;
  return { shape: scanned.shape, hints: parseHints(hints, scanned.shape.facts.kinds.length) };
}

function lookUp(mode: LexMode): Entry {
  const hash = folder.hash();
  const slot = hash & (SLOTS - 2);
  const first = cache[slot];
  if (first !== undefined && isFolded(first, hash, mode)) return first;
  const second = cache[slot + 1];
  if (second !== undefined && isFolded(second, hash, mode)) {
    cache[slot + 1] = first;
    return (cache[slot] = second);
  }
  const mark = (hash >>> 1) % turnedAway.length;
  if (second !== undefined && turnedAway[mark] !== hash) {
    turnedAway[mark] = hash;
    return describe(hash, '', mode);
  }
  const entry = describe(hash, folder.bytes.toString('latin1', 0, folder.length), mode);
  evict(slot + 1);
  cachedBytes += weightOf(entry);
  while (cachedBytes > MAX_CACHED_BYTES) evict((sweep = (sweep + 1) % SLOTS));
  return (cache[slot + 1] = entry);
}

function evict(slot: number): void {
  const entry = cache[slot];
  if (entry) cachedBytes -= weightOf(entry);
  cache[slot] = undefined;
}

function weightOf({ key, scanned }: Entry): number {
  const { kinds, tables, schemas, variables, settings, effects } = scanned.shape.facts;
  const names = tables.length + schemas.length + variables.length + settings.length + effects.length;
  return key.length + NAME_BYTES * names + KIND_BYTES * kinds.length;
}

function isFolded({ hash, key, mode }: Entry, wantedHash: number, wantedMode: LexMode): boolean {
  const { bytes, length } = folder;
  if (hash !== wantedHash || mode !== wantedMode || key.length !== length) return false;
  for (let at = 0; at < length; at++) if (key.charCodeAt(at) !== bytes[at]) return false;
  return true;
}

function describe(hash: number, key: string, mode: LexMode): Entry {
  const { bytes, length } = folder;
  const { facts, secretAt } = withTokens(bytes, length, mode, analyze);
  // A shorter text has no room for that many.
  if (length > LONG_TEXT) guardNames(facts);
  const shown = Math.min(length, secretAt, MAX_TEXT_BYTES);
  const text = decodeText(bytes, mode.charset, 0, shown) + (shown < length ? ' …' : '');
  const doubtful = facts.changesMode
    ? { shape: { text: 'SET …', size: length, facts: assumeWorst(facts) }, hints: undefined }
    : undefined;
  return { hash, key, mode, scanned: { shape: { text, size: length, facts }, hints: undefined }, doubtful };
}

/** Whether another `sql_mode` or character set could end a quote elsewhere. */
function dependsOnMode(buffer: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) {
    const byte = buffer[at];
    if (byte === Char.BACKSLASH || byte === Char.OPEN_BRACKET) return true;
    if (byte === Char.BACKTICK && at > start && buffer[at - 1] >= 0x80) return true;
  }
  return false;
}

/**
 * What looks like a string may be any statements. A change of accounts is not assumed: it would replace every pooled
 * connection after each such batch.
 */
function assumeWorst(facts: Facts): Facts {
  const worst = { opaque: true, liftsReadOnly: true, changesCatalog: true, hasFrom: true };
  return Object.assign(new FactSheet(), facts, worst);
}
