/** Text to a YAML syntax tree. The parser's own messages may quote the file, secrets included, so none is passed on. */
import { type ErrorCode, LineCounter, type ParsedNode, parseAllDocuments } from 'yaml';
import type { Fault } from './faults.js';
import { VARIABLE } from './variables.js';

const QUOTE_IT = 'put a value that holds or starts with punctuation in single quotes';
const TOO_DEEP = 'the file is nested too deeply';

const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab is used for indentation; YAML allows only spaces',
  BAD_INDENT: 'the indentation does not line up, or a bracket above is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; use single quotes',
  BAD_SCALAR_START: QUOTE_IT,
  BLOCK_AS_IMPLICIT_KEY: 'a key follows a value; check the indentation of this line and the next, or quote the value',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it, and the indentation of its neighbours',
  MISSING_CHAR: 'a closing quote, a comma, a "- " or the colon and space after a key is missing',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

/**
 * Strict YAML takes the punctuation of `{ password: ${X} }` and of an unquoted `[::1]:3306` for structure.
 * It is hidden from the parser behind Unicode noncharacters, one for one.
 */
const PUNCTUATION = '{}[],';
const FIRST_STAND_IN = 0xfdd0;
const MEANT_AS_TEXT = new RegExp(`${VARIABLE.source}|\\[[\\da-fA-F]{0,4}:[\\w:.%]{1,60}\\](?=:[\\d$])`, 'g');

function hidePunctuation(text: string): string {
  return text.replace(MEANT_AS_TEXT, (found) =>
    found.replace(/[{}[\],]/g, (mark) => String.fromCharCode(FIRST_STAND_IN + PUNCTUATION.indexOf(mark))),
  );
}

/** Every scalar of the tree must pass through here. */
export function restorePunctuation(text: string): string {
  return text.replace(/[\uFDD0-\uFDD4]/g, (standIn) => PUNCTUATION[standIn.charCodeAt(0) - FIRST_STAND_IN]);
}

function strayCharacter(line: string): string | undefined {
  if (line.startsWith('```')) return 'a Markdown code fence was copied with the text; remove this line';
  if (/^(<{7}|>{7}) /.test(line)) return 'a merge conflict is not resolved';
  if (/(?!\t)[\p{Cc}\uFDD0-\uFDD4]/u.test(line)) return 'the line holds a control character; is this a text file?';
  if (/^[ -]*\w+：/.test(line)) return 'the colon after the key is a full-width one; type ": "';
  const space = /^[ \t]*(?:(?:-|[\w.-]+:)[ \t]*)?([\u00A0\u2000-\u200B\u202F\u3000\uFEFF])/.exec(line)?.[1];
  if (space === undefined) return undefined;
  const code = space.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `a non-breaking or invisible space (U+${code}), as copied from a web page; type plain spaces`;
}

/** The parser takes seconds to give up on millions of open brackets. This count knows no quotes, hence its margin. */
function isAbsurdlyNested(text: string): boolean {
  let depth = 0;
  for (const [bracket] of text.matchAll(/[[\]{}]/g)) {
    depth = '[{'.includes(bracket) ? depth + 1 : Math.max(0, depth - 1);
    if (depth > 10_000) return true;
  }
  return false;
}

export interface Syntax {
  /** Null for an empty file. Not to be used if there are faults. */
  readonly root: ParsedNode | null;
  readonly faults: Fault[];
  readonly lineOf: (node: ParsedNode) => number;
}

export function parseSyntax(text: string): Syntax {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const lineOf = (node: ParsedNode): number => lineAt(node.range[0]);
  const lines = text.split('\n');
  const strays = lines.flatMap((line, index) => {
    const cause = strayCharacter(line);
    return cause ? [{ line: index + 1, cause }] : [];
  });
  if (strays.length > 0) return { root: null, faults: strays, lineOf };
  if (isAbsurdlyNested(text)) return { root: null, faults: [{ cause: TOO_DEEP }], lineOf };

  // `failsafe` leaves every scalar as text. The parser's search for repeated keys takes quadratic time.
  const options = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, lineCounter } as const;
  const documents = parseAllDocuments(hidePunctuation(text), options);
  const errors = documents.flatMap((document) => document.errors);
  // Tabs derail the parser, and what it reports after that is noise.
  const tabbed =
    errors.length > 0 ? lines.flatMap((line, index) => (/^ *\t\s*[^\s#]/.test(line) ? index + 1 : [])) : [];
  const causes = new Map<number, string | undefined>(tabbed.map((line) => [line, CAUSES.TAB_AS_INDENT]));
  for (const { code, pos } of tabbed.length > 0 ? [] : errors) {
    const line = lineAt(code === 'MISSING_CHAR' ? openQuoteBefore(text, pos[0]) : pos[0]);
    if (!causes.has(line)) causes.set(line, CAUSES[code]);
  }
  const faults = [...causes].map(([line, cause]) => ({
    line,
    cause: `not valid YAML: ${cause ?? `check the indentation and the brackets, and ${QUOTE_IT}`}`,
  }));

  const [root = null, second] = documents.flatMap(({ contents }) =>
    contents && contents.range[1] > contents.range[0] ? [contents] : [],
  );
  if (second) faults.push({ line: lineOf(second), cause: 'a second YAML document starts here; remove the "---"' });
  return { root, faults, lineOf };
}

/** The parser misses a closing quote only where it gives up; the line to mend is the one that opened it. */
function openQuoteBefore(text: string, offset: number): number {
  const before = text.slice(0, offset);
  const at = Math.max(before.lastIndexOf('"'), before.lastIndexOf("'"));
  const line = before.slice(before.lastIndexOf('\n', at) + 1, at);
  return at >= 0 && /^[^#"']*[:,[{-] *$/.test(line) ? at : offset;
}
