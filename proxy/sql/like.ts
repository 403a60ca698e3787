/** LIKE in one pass over the pattern, keeping every length of the name that it can have matched so far. */
export function matchesLike(name: string, pattern: string): boolean {
  let ends = [0];
  for (const [token] of pattern.matchAll(/\\.|%+|./gs)) {
    if (ends.length === 0) return false;
    if (token.startsWith('%')) ends = Array.from({ length: name.length + 1 - ends[0] }, (_, i) => ends[0] + i);
    else
      ends = ends.filter((at) => at < name.length && (token === '_' || name[at] === token.at(-1))).map((at) => at + 1);
  }
  return ends.includes(name.length);
}
