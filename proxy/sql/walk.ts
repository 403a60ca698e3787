/** One pass over queries and expressions for their tables, calls, variables and clauses. It keeps a byte per level. */
import { append } from './bounds.js';
import {
  noteCall,
  noteDottedName,
  noteSequence,
  noteSystemVariable,
  noteUserVariable,
  systemVariable,
} from './expressions.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

/** Where the walk is within one pair of parentheses. */
export const Place = {
  /** FROM here belongs to a function, as in EXTRACT(DAY FROM d). */
  EXPRESSION: 0,
  QUERY: 1,
  /** In a list of tables, after one of them. */
  TABLES: 2,
  BEFORE_TABLE: 3,
  /** In a WITH clause, after a name. */
  WITH: 4,
  BEFORE_CTE: 5,
} as const;
export type Place = (typeof Place)[keyof typeof Place];

/** The servers' parsers give up long before this depth. */
const MAX_DEPTH = 1 << 16;
const outerPlaces = new Uint8Array(MAX_DEPTH);

const isWindowEnd = (tokens: Tokens, i: number): boolean =>
  /^(first|last) (over|(respect|ignore) nulls)\b/.test(
    [i, i + 1, i + 2].map((at) => (at < tokens.count ? tokens.lowerText(at) : '')).join(' '),
  );

interface Cte {
  readonly name: string;
  readonly depth: number;
  /** Until its body has ended, the name of one that is not recursive still means a table. */
  visible: boolean;
}

/** What the walk saw that bears on FOUND_ROWS(). */
export interface Walked {
  readonly selects: boolean;
  /** The rows found may not be the rows returned. */
  readonly hidesCount: boolean;
}

export function walk(found: Findings, start: number, end: number, place: Place = Place.EXPRESSION): Walked {
  const walker = new Walker(found, found.tokens, place);
  for (let i = start; i < end;) i = walker.step(i);
  return walker;
}

class Walker implements Walked {
  selects = false;
  hidesCount = false;
  private depth = 0;
  private combines = false;
  private recursive = false;
  /** The common table expressions in scope, innermost last, and how many visible ones have each name. */
  private ctes: { stack: Cte[]; visible: Map<string, number> } | undefined;

  constructor(
    private readonly found: Findings,
    private readonly tokens: Tokens,
    private place: Place,
  ) {}

  /** Reads the token at `i`, and returns the index of the next one to read. */
  step(i: number): number {
    const { found, tokens } = this;
    switch (tokens.type(i)) {
      case Token.WORD:
      case Token.QUOTED_NAME:
        return this.word(i);
      case Token.SYMBOL:
        this.symbol(i);
        break;
      case Token.USER_VARIABLE:
        noteUserVariable(found, i);
        break;
      case Token.SYSTEM_VARIABLE: {
        const variable = systemVariable(tokens, i);
        noteSystemVariable(found, variable);
        return variable.next;
      }
      case Token.UNCLOSED:
        found.needsPrimary('not_understood');
    }
    return i + 1;
  }

  private symbol(i: number): void {
    const symbol = this.tokens.at(i);
    if (symbol === '(') {
      const nested = this.place === Place.BEFORE_TABLE;
      if (nested) this.found.facts.usesTables = true;
      if (this.depth < MAX_DEPTH) outerPlaces[this.depth] = nested ? Place.TABLES : this.place;
      else this.found.needsPrimary('not_understood');
      this.depth++;
      if (!nested) this.place = Place.EXPRESSION;
    } else if (symbol === ')' && this.depth > 0) {
      this.place = --this.depth < MAX_DEPTH ? (outerPlaces[this.depth] as Place) : Place.EXPRESSION;
      if (this.ctes) this.leaveCtes(i);
    } else if (symbol === ',') {
      if (this.place === Place.TABLES) this.place = Place.BEFORE_TABLE;
      else if (this.place === Place.WITH) this.place = Place.BEFORE_CTE;
    } else if (symbol === ';') this.place = Place.EXPRESSION;
  }

  private word(i: number): number {
    const { found, tokens } = this;
    if (tokens.isName(i)) {
      if (this.place === Place.BEFORE_TABLE) return this.table(i);
      if (this.place === Place.BEFORE_CTE) return this.cte(i);
    }
    const next = tokens.at(i + 1);
    if (next === '(') noteCall(found, i);
    else if (next === '.' && tokens.at(i - 1) !== '.') noteDottedName(found, i);
    return tokens.at(i) === '' ? i + 1 : this.keyword(i);
  }

  private keyword(i: number): number {
    const { found, tokens } = this;
    const before = tokens.at(i - 1);
    const next = tokens.at(i + 1);
    switch (tokens.at(i)) {
      case 'select':
        this.selects = true;
        this.place = Place.QUERY;
        break;
      case 'from':
        // Not in `NTH_VALUE(a, 1) FROM FIRST OVER w`.
        if (this.place === Place.QUERY && !(before === ')' && isWindowEnd(tokens, i + 1)))
          this.place = Place.BEFORE_TABLE;
        break;
      case 'join':
      case 'straight_join':
        // Not in `USE INDEX FOR JOIN`, nor as an option of SELECT.
        if (this.place === Place.TABLES && before !== 'for') this.place = Place.BEFORE_TABLE;
        break;
      case 'table':
        this.place = Place.BEFORE_TABLE;
        break;
      case 'dual':
        this.place = Place.TABLES;
        break;
      case 'with':
        // Not WITH ROLLUP, WITH TIES or WITH QUERY EXPANSION.
        this.recursive = next === 'recursive';
        if (this.recursive || tokens.at(i + 2) === 'as' || tokens.at(i + 2) === '(') this.place = Place.BEFORE_CTE;
        return this.recursive ? i + 2 : i + 1;
      case 'for':
        if (next === 'update' || next === 'share') return this.lockingRead(i + 2);
        break;
      case 'lock':
        if (next === 'in') return this.lockingRead(i + 2);
        break;
      case 'into':
        found.needsPrimary('into');
        if (tokens.type(i + 1) === Token.USER_VARIABLE) found.facts.assignsVariables = true;
        this.hidesCount = true;
        this.place = Place.QUERY;
        break;
      case 'next':
      case 'previous':
        if (!tokens.are(i + 1, 'value', 'for')) break;
        noteSequence(found, i + 3, tokens.at(i) === 'next');
        found.facts.readsLastValue ||= tokens.at(i) === 'previous';
        return found.afterName(i + 3);
      case 'union':
      case 'except':
      case 'intersect':
        this.combines = true;
        break;
      case 'limit':
      case 'fetch':
        if (this.combines || tokens.at(i + 2) === ',') this.hidesCount = true;
        this.place = Place.EXPRESSION;
        break;
      case 'offset':
        if (tokens.isLiteral(i + 1)) this.hidesCount = true;
        break;
      case 'sql_calc_found_rows':
      case 'procedure':
        this.hidesCount = true;
        return next === '' && tokens.at(i) === 'procedure' ? i + 2 : i + 1;
      case 'window':
        if (tokens.at(i + 2) === 'as') this.leaveTables();
        break;
      case 'returning':
        // On MySQL it may be a name.
        if (this.place === Place.TABLES && tokens.mode.mariadb) this.place = Place.EXPRESSION;
        break;
      case 'set':
      case 'group':
      case 'order':
        if (before !== 'for' && before !== 'character') this.leaveTables();
        break;
      case 'where':
      case 'having':
      case 'values':
      case 'update':
        this.leaveTables();
    }
    return i + 1;
  }

  /** Such a word can also stand in a list of columns, as in WITHIN GROUP, with the FROM still to come. */
  private leaveTables(): void {
    if (this.place !== Place.QUERY) this.place = Place.EXPRESSION;
  }

  private lockingRead(next: number): number {
    this.found.needsPrimary('locking_read');
    this.place = Place.EXPRESSION;
    return next;
  }

  private table(i: number): number {
    const { found, tokens } = this;
    const word = tokens.at(i);
    if (word === 'lateral' ? tokens.at(i + 1) === '(' : word === 'oj' && tokens.at(i - 1) === '{') return i + 1;
    this.place = Place.TABLES;
    found.facts.usesTables = true;
    if (word === 'json_table' && tokens.at(i + 1) === '(') return i + 1;
    const after = found.afterName(i);
    if (after > i + 1 || !this.ctes?.visible.get(this.cteName(i))) found.table(i);
    return after;
  }

  private cteName(i: number): string {
    return this.tokens.mode.cteNamesIgnoreCase ? this.tokens.lowerText(i) : this.tokens.text(i);
  }

  private cte(i: number): number {
    const cte = { name: this.cteName(i), depth: this.depth, visible: false };
    append((this.ctes ??= { stack: [], visible: new Map<string, number>() }).stack, cte);
    if (this.recursive) this.setVisible(cte, true);
    this.place = Place.WITH;
    return i + 1;
  }

  /** After the closing parenthesis at `i`. */
  private leaveCtes(i: number): void {
    const stack = this.ctes?.stack ?? [];
    let last = stack.at(-1);
    for (; last !== undefined && last.depth > this.depth; last = stack.at(-1)) {
      this.setVisible(last, false);
      stack.pop();
    }
    if (last?.depth !== this.depth || this.place !== Place.WITH || this.tokens.at(i + 1) === 'as') return;
    this.setVisible(last, true);
    if (this.tokens.at(i + 1) !== ',') this.place = Place.EXPRESSION;
  }

  private setVisible(cte: Cte, visible: boolean): void {
    if (cte.visible === visible) return;
    cte.visible = visible;
    this.ctes?.visible.set(cte.name, (this.ctes.visible.get(cte.name) ?? 0) + (visible ? 1 : -1));
  }
}
