/** Patterns in which `*` matches any run of characters. Matching never backtracks, whatever a client sends. */
export type Matcher = (text: string) => boolean;

export function matcher(pattern: string): Matcher {
  const [first, ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return (text) => text === pattern;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let at = first.length;
    for (const part of middle) {
      const found = text.indexOf(part, at);
      if (found < 0) return false;
      at = found + part.length;
    }
    return text.length - at >= last.length && text.endsWith(last);
  };
}

export function anyOf(patterns: readonly string[]): Matcher {
  const exact = new Set(patterns);
  const matchers = patterns.filter((pattern) => pattern.includes('*')).map(matcher);
  return (text) => exact.has(text) || matchers.some((matches) => matches(text));
}
