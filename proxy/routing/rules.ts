/** The file's ordered rules. */
import type { Rule } from '../../config/settings.js';
import type { Facts, Shape } from '../sql/facts.js';
import { anyOf, type Matcher } from '../../config/patterns.js';
import type { ClientView } from './route.js';

interface CompiledRule {
  readonly rule: Rule;
  readonly user: Matcher | undefined;
  readonly schema: Matcher | undefined;
  readonly kind: Matcher | undefined;
  readonly table: Matcher | undefined;
  readonly shape: Matcher | undefined;
}

/** The rule for a shape with more names than this is remembered. */
const FEW_NAMES = 100;

export class Rules {
  private readonly all: readonly CompiledRule[];
  /** The rules whose `kind` and `shape` hold for a shape. */
  private readonly candidates = new WeakMap<Shape, readonly CompiledRule[]>();
  private readonly remembered = new WeakMap<
    Shape,
    { user: string; schema: string | undefined; rule: Rule | undefined }
  >();

  constructor(rules: readonly Rule[]) {
    this.all = rules.map((rule) => {
      const { user, schema, kind, table, shape } = rule.match;
      return {
        rule,
        user: user && anyOf(user),
        schema: schema && anyOf(schema),
        kind: kind && anyOf(kind),
        table: table && anyOf(table.map(normalize)),
        shape: shape && anyOf(shape.map(normalize)),
      };
    });
  }

  /** The first rule that matches. In a batch a denial comes first, so that no statement hides behind another. */
  forStatement(shape: Shape, client: ClientView): Rule | undefined {
    if (this.all.length === 0) return undefined;
    const { tables, schemas } = shape.facts;
    if (tables.length + schemas.length <= FEW_NAMES) return this.find(shape, client);
    const { user, schema } = client;
    let last = this.remembered.get(shape);
    if (last?.user !== user.name || last.schema !== schema)
      this.remembered.set(shape, (last = { user: user.name, schema, rule: this.find(shape, client) }));
    return last.rule;
  }

  private find(shape: Shape, client: ClientView): Rule | undefined {
    const { facts } = shape;
    let first: Rule | undefined;
    let tables: string[] | undefined;
    for (const { rule, user, schema, table } of this.candidatesFor(shape)) {
      if (user?.(client.user.name) === false) continue;
      if (schema && !usesSchema(facts, client, schema)) continue;
      if (table && !(tables ??= spellings(facts, client)).some(table)) continue;
      if (facts.kinds.length === 1 || rule.deny !== undefined) return rule;
      first ??= rule;
    }
    return first;
  }

  /** The first rule that holds for whatever this user does in this schema. */
  forConnection(name: string, current: string | undefined): Rule | undefined {
    return this.all.find(
      ({ user, schema, kind, table, shape }) =>
        !kind && !table && !shape && user?.(name) !== false && (!schema || (current !== undefined && schema(current))),
    )?.rule;
  }

  private candidatesFor(shape: Shape): readonly CompiledRule[] {
    let rules = this.candidates.get(shape);
    if (rules === undefined) {
      const [kinds, text] = [[...new Set(shape.facts.kinds)], normalize(shape.text)];
      rules = this.all.filter((rule) => (!rule.kind || kinds.some(rule.kind)) && rule.shape?.(text) !== false);
      this.candidates.set(shape, rules);
    }
    return rules;
  }
}

/** Shapes and tables match in any case, and whatever their spacing and backticks. */
function normalize(text: string): string {
  return text.toLowerCase().replace(/[\s`]+/g, '');
}

function usesSchema(facts: Facts, { schema }: ClientView, matches: Matcher): boolean {
  const usesCurrent = schema !== undefined && (facts.usesDefaultSchema || facts.schemas.length === 0);
  return (usesCurrent && matches(schema)) || facts.schemas.some(matches);
}

/** Each table by its name, and with its schema. */
function spellings(facts: Facts, client: ClientView): string[] {
  const names: string[] = [];
  for (const { schema = client.schema, name } of facts.tables) {
    names.push(normalize(name));
    if (schema !== undefined) names.push(normalize(`${schema}.${name}`));
  }
  return names;
}
