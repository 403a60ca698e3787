/**
 * One target's way through a script. It leaves out the statements of other shards and those before the line that it
 * goes on from, so it must know what those would have left in its session.
 */
import { isConstant } from '../../sql/determinism.js';
import { Reads } from '../../sql/facts.js';
import { Token } from '../../sql/lexer.js';
import { comparePositions, ScriptFault } from '../../sql/script.js';
import { type Tokens, withTokens } from '../../sql/tokens.js';
import { guardSchema, type Step } from './steps.js';
import { nameOf, spell, type Target } from './targets.js';

const INSERT_ID = 'LAST_INSERT_ID()';
const COUNTS = 'ROW_COUNT() or FOUND_ROWS()';
const FROM_EARLIER = 'Go on from an earlier line, or write the value itself.';

/** Parts of a session's state, by the names that a message gives them. */
interface StateUse {
  readonly reads: string[];
  readonly writes: string[];
}

export class Course {
  /** What the script expects of the session, and this one lacks. */
  private readonly missing = new Set<string>();
  private started: boolean;
  /** Whether the insert id was missing before the last statement. */
  private lackedInsertId = false;

  constructor(readonly target: Target) {
    this.started = target.from === undefined;
  }

  /** False for the statements before the target's `from`. */
  get underWay(): boolean {
    return this.started;
  }

  /** What to send, if anything. Throws a ScriptFault. */
  take(step: Step): Buffer | undefined {
    const { target, missing } = this;
    guardSchema(step, target);
    this.started ||= this.startsAt(step);
    const part = step.parts && target.shard ? step.parts.of(target.shard.index) : step.sql;
    const { reads, writes } = stateUse(step);
    const lacking = reads.find((name) => missing.has(name));
    const onlySets = step.facts.kind === 'set' && step.facts.settings.length === 0 && !step.facts.opaque;
    const wanted = part !== undefined && (this.started || isRepeatable(step));
    if (wanted && lacking !== undefined && !onlySets) throw this.lacks(step, lacking);
    if (!wanted && !this.started && step.facts.kind === 'set' && step.facts.settings.length > 0)
      throw new ScriptFault(step.at.line, `this SET cannot be repeated to go on from a later line. ${FROM_EARLIER}`);

    const runs = wanted && lacking === undefined;
    this.lackedInsertId = missing.has(INSERT_ID);
    for (const name of writes) {
      const { spread = 'whole' } = step.parts ?? {};
      // A write to a copy is followed by a question about its id.
      const partial = (name === COUNTS && spread !== 'whole') || (name === INSERT_ID && spread === 'divided');
      if (runs && !partial) missing.delete(name);
      else missing.add(name);
    }
    return runs ? part : undefined;
  }

  /** The last statement has run, and left the insert id as it was. */
  keepInsertId(): void {
    if (this.lackedInsertId) this.missing.add(INSERT_ID);
  }

  /** Throws a ScriptFault if the script has ended before the target's `from`. */
  finish(): void {
    const { from } = this.target;
    if (from && !this.started) throw this.noStatement(from.line, 'the script ends before that');
  }

  private startsAt({ at }: Step): boolean {
    const { from = at } = this.target;
    const order = comparePositions(at, from);
    if (order > 0) throw this.noStatement(from.line, `the next begins at ${spell(at)}`);
    return order === 0;
  }

  private noStatement(line: number, hint: string): ScriptFault {
    return new ScriptFault(line, `no statement begins here for ${nameOf(this.target)} to go on from; ${hint}.`);
  }

  private lacks({ at }: Step, name: string): ScriptFault {
    const { target } = this;
    const cure = target.from ? FROM_EARLIER : 'Write the value itself.';
    return new ScriptFault(
      at.line,
      `it needs ${name} from a statement that ${nameOf(target)} does not run, or runs in part. ${cure}`,
    );
  }
}

/** Whether it changes the session alone, and in the same way whenever it runs. */
function isRepeatable({ facts, sql, mode }: Step): boolean {
  if (facts.kinds.length > 1) return false;
  if (facts.kind === 'use') return true;
  const local = !facts.opaque && !facts.changesAccounts && facts.effects.length === 0 && facts.tables.length === 0;
  if (facts.kind !== 'set' || !local || facts.primaryCause === 'transaction') return false;
  // A later INSERT has used such a setting up, or replaced it.
  return !facts.settings.some((name) => name.endsWith('insert_id')) && isConstant(sql, mode);
}

function stateUse({ facts, sql, mode }: Step): StateUse {
  const use: StateUse = { reads: [], writes: [COUNTS] };
  if (facts.reads & Reads.INSERT_ID) use.reads.push(INSERT_ID);
  if (facts.reads & (Reads.ROW_COUNT | Reads.FOUND_ROWS)) use.reads.push(COUNTS);
  if (facts.kinds.some((kind) => kind === 'insert' || kind === 'replace' || kind === 'call'))
    use.writes.push(INSERT_ID);
  const temporary = facts.effects.flatMap((effect) => (effect.type === 'create_temporary' ? effect.table.name : []));
  for (const { name } of facts.tables)
    (temporary.includes(name) ? use.writes : use.reads).push(`the temporary table ${name}`);
  for (const effect of facts.effects)
    if (effect.type === 'prepare') use.writes.push(`the prepared statement ${effect.name}`);
    else if (effect.type === 'deallocate') use.reads.push(`the prepared statement ${effect.name}`);
  if (facts.kind === 'execute')
    use.reads.push(`the prepared statement ${withTokens(sql, sql.length, mode, (tokens) => tokens.lowerText(1))}`);
  if (facts.variables.length > 0) withTokens(sql, sql.length, mode, (tokens) => addVariables(tokens, use));
  return use;
}

function addVariables(tokens: Tokens, { reads, writes }: StateUse): void {
  const verb = tokens.at(0);
  for (let i = 0, depth = 0, into = false; i < tokens.count; i++) {
    const word = tokens.at(i);
    depth += Number(word === '(') - Number(word === ')');
    if (tokens.type(i) !== Token.USER_VARIABLE) {
      into = word === 'into' || (into && word === ',');
      continue;
    }
    const name = `@${tokens.variable(i)}`;
    const beginsItem = verb === 'set' && depth === 0 && (i === 1 || tokens.at(i - 1) === ',');
    const assigned = into || beginsItem || tokens.at(i + 1) === ':=';
    if (!assigned) reads.push(name);
    // An argument may be an OUT parameter.
    if (assigned || verb === 'call') writes.push(name);
  }
}
