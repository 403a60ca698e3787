/** What is wrong with a file. No fault ever quotes a secret. */

export interface Fault {
  /** From 1. Absent when the file as a whole is at fault. */
  readonly line?: number;
  /** As in `clusters.main.replicas[0].weight`. */
  readonly key?: string;
  readonly cause: string;
}

/** A value cannot be used. The message is the cause; the catcher knows the line and the key. */
export class ValueError extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

const MOST_PRINTED = 100;

/** The message holds every fault, one to a line, in the file's order. */
export class ConfigError extends Error {
  readonly faults: readonly Fault[];

  constructor(file: string, faults: readonly Fault[]) {
    const ordered = faults.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0));
    const lines = ordered.slice(0, MOST_PRINTED).map(({ line, key, cause }) => {
      return `${file}${line === undefined ? '' : `:${line}`}: ${key ? `${key}: ` : ''}${cause}`;
    });
    if (ordered.length > MOST_PRINTED) lines.push(`${file}: and ${ordered.length - MOST_PRINTED} more faults`);
    super(lines.join('\n'));
    this.faults = ordered;
  }
}

/** A wrong value for a message. Anything that could hide a password (a URL, lines run together) is not repeated. */
export function shown(text: string): string {
  return /^[\p{L}\p{N}_.,:%/*+[\]-]{0,60}(\s[\p{L}\p{N}]{1,12})?$/u.test(text) ? `"${text}"` : 'this value';
}

/** Edits between two words; swapping neighbours counts as one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = (rows[i] = [i]);
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) {
        row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
      }
    }
  }
  return rows[a.length][b.length];
}

/** The choice that `word` is most likely a slip for, if any is close. */
export function nearest(word: string, choices: readonly string[]): string | undefined {
  const fold = (text: string): string => text.slice(0, 64).toLowerCase().replace(/[-_ ]/g, '');
  const typed = fold(word);
  let best: string | undefined;
  let least = Math.floor((typed.length + 1) / 3) + 1;
  for (const choice of choices) {
    const edits = distance(typed, fold(choice));
    if (edits < least) [best, least] = [choice, edits];
  }
  if (best !== undefined || typed.length < 3) return best;
  return choices.find((choice) => fold(choice).includes(typed) || typed.startsWith(fold(choice)));
}

/** The end of a message about a name that is not among `choices`. */
export function suggest(word: string, choices: readonly string[]): string {
  const best = nearest(word, choices);
  if (best !== undefined) return `did you mean "${best}"?`;
  if (choices.length === 0) return 'the file has none';
  return `choose from ${choices.slice(0, 30).join(', ')}${choices.length > 30 ? ', …' : ''}`;
}
