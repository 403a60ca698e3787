/** Foresees how a script's own SETs change the way in which its later statements are read. */
import { systemVariable } from './expressions.js';
import type { Facts } from './facts.js';
import { Token } from './lexer.js';
import type { ScriptStatement } from './script.js';
import { assignments } from './set.js';
import { type Tokens, withTokens } from './tokens.js';

/** The session variables that decide where a quote ends. */
export interface ModeValues {
  readonly sql_mode: string;
  readonly character_set_client: string;
}

/** Longer values are data, and no modes. */
const LONGEST_VALUE = 1000;
const MOST_TOKENS = 50;

const isModeName = (name: string): name is keyof ModeValues => name === 'sql_mode' || name === 'character_set_client';

export const setsCharset = ({ settings }: Facts): boolean =>
  settings.includes('names') || settings.includes('character_set_client');

/** It follows words, strings, CONCAT, and the user variables in which dumps save a value. All else changes nothing. */
export class ModeForecast {
  values: ModeValues;
  private readonly saved = new Map<string, string | undefined>();

  constructor(private readonly initial: ModeValues) {
    this.values = initial;
  }

  /** For a SET. */
  follow({ sql, mode }: ScriptStatement): void {
    withTokens(sql, sql.length, mode, (tokens) => {
      const changes: Partial<Record<keyof ModeValues, string>> = {};
      const change = (name: keyof ModeValues, start: number, end: number): void => {
        const value = tokens.at(start) === 'default' ? this.initial[name] : this.evaluate(tokens, start, end);
        if (value !== undefined) changes[name] = value;
      };
      const settings = assignments(tokens, 1, tokens.count, (start, end) => {
        if (tokens.type(start) === Token.USER_VARIABLE) {
          this.saved.set(tokens.variable(start), this.evaluate(tokens, start + 2, end));
          return;
        }
        const charset = tokens.skip(start, 'names', 'charset', 'character', 'char', 'set');
        if (charset > start) change('character_set_client', charset, charset + 1);
      });
      for (const { name, global, start, end } of settings) if (!global && isModeName(name)) change(name, start, end);
      this.values = { ...this.values, ...changes };
    });
  }

  private evaluate(tokens: Tokens, start: number, end: number): string | undefined {
    const type = tokens.type(start);
    if (type === Token.SYSTEM_VARIABLE) {
      const { scope, name, next } = systemVariable(tokens, start);
      return next === end && isModeName(name) ? (scope === 'global' ? this.initial : this.values)[name] : undefined;
    }
    if (end === start + 1) {
      if (type === Token.USER_VARIABLE) return this.saved.get(tokens.variable(start));
      const isShort = tokens.end(start) - tokens.start(start) < LONGEST_VALUE;
      return isShort && (type === Token.STRING || type === Token.WORD) ? tokens.text(start) : undefined;
    }
    if (type !== Token.WORD || tokens.lowerText(start) !== 'concat' || end - start > MOST_TOKENS) return undefined;
    const parts = tokens.items(start + 2, end - 1).map(([from, to]) => this.evaluate(tokens, from, to));
    return parts.includes(undefined) ? undefined : parts.join('');
  }
}
