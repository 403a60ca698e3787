/** Gathers the facts of a text while its statements are read. */
import { append, MAX_NAMES, MAX_NAMES_LENGTH, tooComplex } from './bounds.js';
import { type Effect, type Facts, FactSheet, type PrimaryCause, Reads, type TableName } from './facts.js';
import type { Tokens } from './tokens.js';

const SYSTEM_SCHEMAS = new Set(['information_schema', 'mysql', 'performance_schema', 'sys']);
/** They only look at one server's state, so any other cause outranks them and a hint may overrule them. */
const HARMLESS_CAUSES = new Set<PrimaryCause>(['system_variable', 'system_schema', 'show', 'explain']);
/** These match `schema.table`. A table without a schema may be in a system schema, but `session` is too common a name. */
const THREAD_TABLES =
  /^(performance_schema\.(?!processlist$).*|(information_schema)?\.(innodb_trx|metadata_lock_info)|sys\.(x\$)?(processlist|session))$/i;
const USER_VARIABLE_TABLES =
  /^((information_schema)?\.user_variables|(performance_schema)?\.user_variables_by_thread)$/i;
const SETTINGS_TABLES = /^((information|performance)_schema)?\.(session|system)_variables$/i;

const FEW_EFFECTS = 16;

export function isSystemSchema(name: string): boolean {
  return SYSTEM_SCHEMAS.has(name.toLowerCase());
}

export function isHarmless(cause: PrimaryCause): boolean {
  return HARMLESS_CAUSES.has(cause);
}

export class Findings {
  readonly facts = new FactSheet();
  /** The index of each token that names a schema. */
  readonly schemaTokens: number[] = [];
  /** Where the name of each table begins. */
  readonly tableTokens: number[] = [];
  /** By `keyOf`. It is made for the second table. */
  private tableKeys: Set<string> | undefined;

  constructor(readonly tokens: Tokens) {}

  /** The first cause stands, unless it is harmless and this one is not. */
  needsPrimary(cause: PrimaryCause): void {
    const current = this.facts.primaryCause;
    if (cause === 'locking_read') this.facts.locksRows = true;
    if (cause !== 'system_variable') this.facts.sessionVariables = undefined;
    if (current === undefined || (isHarmless(current) && !isHarmless(cause))) this.facts.primaryCause = cause;
  }

  /** Notes the schema named at `i`. */
  schema(i: number): string {
    const name = this.tokens.text(i);
    append(this.facts.schemas, name);
    append(this.schemaTokens, i);
    if (isSystemSchema(name)) this.needsPrimary('system_schema');
    return name;
  }

  /** Where the possibly qualified name at `i` ends; `i` if there is none. */
  afterName(i: number): number {
    const { tokens } = this;
    if (tokens.at(i) === '.' && tokens.isName(i + 1)) return i + 2;
    if (!tokens.isName(i)) return i;
    return tokens.at(i + 1) === '.' && tokens.isName(i + 2) ? i + 3 : i + 1;
  }

  /** Notes the schema of the routine, trigger or other object named at `i`. */
  object(i: number): TableName | undefined {
    const after = this.afterName(i);
    if (after === i) return undefined;
    const schema = after === i + 3 ? this.schema(i) : undefined;
    if (schema === undefined) this.facts.usesDefaultSchema = true;
    return { schema, name: this.tokens.text(after - 1) };
  }

  /** Notes the table named at `i`. */
  table(i: number): TableName | undefined {
    const table = this.object(i);
    if (table === undefined) return undefined;
    append(this.tableTokens, i);
    if (this.addTable(table)) {
      const name = `${table.schema ?? ''}.${table.name}`;
      this.facts.seesThreadIds ||= THREAD_TABLES.test(name);
      this.facts.listsSettings ||= SETTINGS_TABLES.test(name);
      if (USER_VARIABLE_TABLES.test(name)) this.facts.reads |= Reads.VARIABLES;
    }
    return table;
  }

  /** Returns whether it is new. */
  addTable(table: TableName): boolean {
    const { tables } = this.facts;
    this.facts.usesTables = true;
    if (tables.length > 0) {
      const keys = (this.tableKeys ??= new Set([keyOf(tables[0])]));
      if (keys.size === keys.add(keyOf(table)).size) return false;
    }
    if (tables.push(table) > MAX_NAMES) throw tooManyNames();
    return true;
  }

  /** Notes the table that begins each item of a list. */
  tableList(i: number, end: number): TableName[] {
    const tables: TableName[] = [];
    for (; i < end; i = this.tokens.find(i, end, ',') + 1) {
      const table = this.table(i);
      if (table !== undefined) append(tables, table);
    }
    return tables;
  }

  /** Call it once, after the last statement. */
  toFacts(): Facts {
    const { facts } = this;
    facts.kind = facts.kinds[0];
    facts.needsSchema = facts.usesDefaultSchema;
    facts.usesDefaultSchema ||= facts.callsDatabase;
    facts.schemas = distinct(facts.schemas);
    facts.variables = distinct(facts.variables);
    facts.settings = distinct(facts.settings);
    facts.sessionVariables &&= distinct(facts.sessionVariables);
    if (facts.effects.length > FEW_EFFECTS) facts.effects = withoutRepeats(facts.effects);
    if (facts.kinds.length === 1) return facts;
    facts.primaryCause &&= 'batch';
    facts.queryHash = 0;
    if (facts.foundRows !== 'kept' || (this.tokens.mode.updateSetsFoundRows && facts.kinds.includes('update')))
      facts.foundRows = 'hidden';
    return facts;
  }
}

const keyOf = ({ schema, name }: TableName): string => `${schema ?? ''}\0${name}`;

const tooManyNames = (): Error =>
  tooComplex(`more than ${MAX_NAMES} tables, schemas or variables, or ${MAX_NAMES_LENGTH >> 20} MB of their names`);

function distinct(names: string[]): string[] {
  return names.length < 2 ? names : [...new Set(names)];
}

/** Of an effect that names nothing, only the last time counts. */
function withoutRepeats(effects: readonly Effect[]): Effect[] {
  const last = new Map(effects.map(({ type }, i) => [type, i]));
  return effects.filter((effect, i) => 'name' in effect || 'table' in effect || last.get(effect.type) === i);
}

/** Throws a Refusal if there are more names than the event loop can go through. */
export function guardNames({ tables, schemas, variables, settings, sessionVariables = [], effects }: Facts): void {
  const plain = [schemas, variables, settings, sessionVariables].flat();
  if (Math.max(tables.length + plain.length, effects.length) > MAX_NAMES) throw tooManyNames();
  const ofEffects = effects.map((each) => ('name' in each ? each.name : 'table' in each ? keyOf(each.table) : ''));
  for (const names of [plain, tables.map(keyOf), ofEffects])
    if (names.reduce((sum, { length }) => sum + length, 0) > MAX_NAMES_LENGTH) throw tooManyNames();
}
