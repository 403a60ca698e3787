/** Finds statements by a few words, by their reason, or by a statement pasted with its literals. */
import { dialectOf } from '../backend/dialect.js';
import { describeReason } from '../routing/reasons.js';
import type { Reason } from '../routing/route.js';
import { scan } from '../sql/scan.js';
import { shorten } from '../telemetry/shapes.js';
import type { RouteTotals, Snapshot } from '../telemetry/snapshot.js';
import { Refusal } from '../wire/errors.js';

export type Run = RouteTotals & { text: string };

export interface Found {
  /** A short search that finds the same, and has none of the literals that were pasted. */
  find: string;
  runs: Run[];
}

/** A client's `sql_mode` decides where its strings end, and whether double quotes make one. */
const SQL_MODES = ['', 'ANSI_QUOTES', 'NO_BACKSLASH_ESCAPES'];
const ANY_VERSION = '8.0.0';

const plain = (text: string): string => text.toLowerCase().replaceAll('`', '');
const squeezed = (text: string): string => plain(text).replace(/\s+/g, '');

/** The shapes that the text may have had, the likeliest first. */
function foldings(text: string, { clusters }: Pick<Snapshot, 'clusters'>): string[] {
  const version = clusters.flatMap(({ servers }) => servers).find((server) => server.version)?.version;
  const dialect = dialectOf(version ?? ANY_VERSION);
  const sql = Buffer.from(text);
  try {
    return (/["\\]/.test(text) ? SQL_MODES : ['']).map((mode) =>
      shorten(scan(sql, 0, sql.length, dialect.lexMode(mode, 'utf8mb4')).shape.text),
    );
  } catch (error) {
    if (error instanceof Refusal) return [];
    throw error;
  }
}

function sameAs(find: string, runs: Run[]): Run[] {
  const wanted = squeezed(find);
  return runs.filter(({ text }) => squeezed(text) === wanted);
}

/** Each word must be in the shape or in the name of the reason. A phrase may also be from the reason's sentence. */
function withWordsOf(find: string, runs: Run[]): Run[] {
  const phrase = plain(find);
  const words = [...new Set(phrase.split(/\s+/))];
  return runs.filter(({ text, reason }) => {
    const searched = `${plain(text)} ${reason}`;
    if (words.every((word) => searched.includes(word))) return true;
    return words.length > 1 && plain(describeReason(reason as Reason)).includes(phrase);
  });
}

export function search(input: string, runs: Run[], snapshot: Pick<Snapshot, 'clusters'>): Found {
  const text = input.trim();
  if (text === '') return { find: '', runs };
  // One word is part of a name, even if it looks like a number.
  if (/^[\w$]{1,64}$/.test(text)) return { find: text, runs: withWordsOf(text, runs) };
  const folded = foldings(text, snapshot).filter((shape) => shape !== '');
  // A shape that was cut short, perhaps inside a quoted name, does not fold into itself.
  const candidates = [...new Set([...folded, shorten(text)])];
  for (const match of [sameAs, withWordsOf]) {
    for (const find of candidates) {
      const found = match(find, runs);
      if (found.length > 0) return { find, runs: found };
    }
  }
  // What folds to nothing, such as a comment, is kept as one.
  return { find: folded.at(0) ?? '/* */', runs: [] };
}
