/** A syntax tree to entries: variables filled in, aliases and `<<` merges expanded within limits. */
import { isAlias, isMap, isScalar, isSeq, type ParsedNode, type Scalar, visit, type YAMLMap } from 'yaml';
import { Entry } from './entry.js';
import { type Fault, ValueError } from './faults.js';
import { parseSyntax, restorePunctuation, type Syntax } from './syntax.js';
import { MAX_FILE_SIZE } from './text-file.js';
import { formatSize } from './units.js';
import { fillVariables } from './variables.js';

const MAX_VALUES = 500_000;
const MAX_TEXT = 4 * MAX_FILE_SIZE;
const MAX_DEPTH = 32;
/** Tools that write YAML spell "no value" so. A password stays as it was typed. */
const NULL = /^(~|null|Null|NULL)$/;
const PLAIN_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|map|seq)$/;

class Expansion {
  private readonly targets = new Map<unknown, ParsedNode | undefined>();
  private values = 0;
  private textLength = 0;

  constructor(private readonly syntax: Syntax) {
    // An anchor may be defined again; an alias means the latest one above it.
    const anchors = new Map<string, ParsedNode>();
    visit(syntax.root, {
      Node: (_, node, ancestors) => {
        if (ancestors.length > 2 * MAX_DEPTH) return visit.SKIP;
        if (isAlias(node)) this.targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node as ParsedNode);
        return undefined;
      },
    });
  }

  /** Throws ValueError past a limit; every other fault is recorded. */
  fill(entry: Entry, node: ParsedNode | null | undefined, depth: number): Entry {
    if (!node) return entry;
    if (depth > MAX_DEPTH) {
      throw new ValueError(`nested more than ${MAX_DEPTH} deep; does an alias refer to itself?`, entry.line);
    }
    if (++this.values > MAX_VALUES || this.textLength > MAX_TEXT) {
      const limit = `${MAX_VALUES} values or ${formatSize(MAX_TEXT)} of text`;
      throw new ValueError(`with its aliases expanded, the file is past the limit of ${limit}`, entry.line);
    }
    if (isAlias(node)) {
      const target = this.targets.get(node);
      if (target) return this.fill(entry, target, depth);
      entry.fault('"*" starts an alias, and no anchor above has that name; if this is text, put it in quotes');
    } else if (node.tag && !PLAIN_TAG.test(node.tag)) {
      entry.fault('"!" starts a YAML tag; if this is text, put it in quotes');
    } else if (isSeq(node)) {
      entry.value = node.items.map((item, i) => this.fill(entry.child(i, this.syntax.lineOf(item)), item, depth + 1));
    } else if (isMap(node)) {
      entry.value = this.members(entry, node, depth + 1);
    } else {
      entry.value = entry.attempt(() => this.value(node, entry.key.endsWith('password')));
    }
    return entry;
  }

  private value(node: Scalar.Parsed, isPassword: boolean): string | undefined {
    if (node.type !== 'PLAIN') return this.text(node);
    // Folding a line break and its indentation into one space makes the value shorter than its place in the file.
    if (isPassword && node.source.length !== node.range[1] - node.range[0]) {
      throw new ValueError('the next line is taken as part of the password; check its indentation and its colon');
    }
    return !isPassword && NULL.test(node.source) ? undefined : this.text(node);
  }

  private text(node: Scalar.Parsed): string | undefined {
    const text = restorePunctuation(node.source);
    this.textLength += text.length;
    if (node.type === 'PLAIN' && text === '') return undefined;
    if (node.type === 'PLAIN' && /^[“„‘].*[”“’]$/.test(text)) {
      throw new ValueError('the value is in typographic quotes, which YAML takes as part of it; type plain quotes');
    }
    return fillVariables(text);
  }

  private members(parent: Entry, node: YAMLMap.Parsed, depth: number): Map<string, Entry> {
    const members = new Map<string, Entry>();
    const merged: Entry[] = [];
    for (const { key, value } of node.items) {
      const line = this.syntax.lineOf(key);
      const place = new Entry(parent.faults, line, parent.key);
      if (!isScalar(key) || value === null) {
        // In `{ password: a,b }` and `{ password:a }` such a key is a secret, so it is not named.
        place.fault('expected "key: value", with a space after the colon; quote text that holds a comma or brace');
        parent.faulty = true;
        continue;
      }
      const name = place.attempt(() => this.text(key) ?? '');
      if (name === undefined) continue;
      if (name === '<<') {
        const sources = this.fill(place, value, depth).items;
        if (sources.every((source) => source.value instanceof Map)) merged.push(...sources);
        else place.fault('"<<" takes a map or a list of maps');
        continue;
      }
      // Top-level `x-…` keys only hold anchors.
      if (depth === 1 && name.startsWith('x-')) continue;
      const entry = parent.child(name, line);
      const earlier = members.get(name);
      if (earlier) entry.fault(`duplicate key; it is already set on line ${earlier.line}`);
      else if (name === '' || name === '__proto__') entry.fault(`"${name}" cannot be used as a name`);
      else members.set(name, this.fill(entry, value, depth));
    }
    for (const source of merged) {
      for (const name of source.names) if (!members.has(name)) members.set(name, source.get(name));
    }
    return members;
  }
}

/** Adds what is wrong to `faults`. Returns nothing if the text cannot be read as YAML. */
export function parseEntries(text: string, faults: Fault[]): Entry | undefined {
  const syntax = parseSyntax(text);
  for (const fault of syntax.faults) faults.push(fault);
  if (syntax.faults.length > 0) return undefined;
  if (!syntax.root) throw new ValueError('the file is empty; "shunt init" writes one');
  return new Expansion(syntax).fill(new Entry(faults, syntax.lineOf(syntax.root)), syntax.root, 0);
}
