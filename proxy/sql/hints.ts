import type { Hints } from './facts.js';

/** One item: `shunt:primary`, `cluster=eu` or `key='a b'`. Only a comment's first needs the prefix. */
const ITEM = /(?:shunt:\s*)?([^\s,=]+)(?:\s*=\s*(?:'([^']*)'|"([^"]*)"|([^\s,]*)))?/gi;

/** Reads the `shunt:` comments of a text that holds `statements` statements. */
export function parseHints(comments: readonly string[], statements: number): Hints {
  const hints: { -readonly [Name in keyof Hints]: Hints[Name] } = {};
  let placed = 0;
  for (const comment of comments) {
    let places = false;
    for (const [, word, single, double, bare] of comment.matchAll(ITEM)) {
      const name = word.toLowerCase();
      const value: string | undefined = single ?? double ?? bare;
      if ((name === 'primary' || name === 'replica') && value === undefined) {
        if (hints.route !== 'primary') hints.route = name;
      } else if (name === 'no_cache' && value === undefined) hints.noCache = true;
      else if ((name === 'cluster' || name === 'key') && value !== undefined && bare !== '') {
        if (hints[name] !== undefined && hints[name] !== value) hints.ambiguous = true;
        hints[name] = value;
        places = true;
      } else hints.unknown ??= word;
    }
    if (places) placed++;
  }
  if (placed > 0 && placed < statements) hints.ambiguous = true;
  return hints;
}
