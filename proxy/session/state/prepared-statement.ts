/** A statement as a client has prepared it. Servers get it when they first have to run it. */
import type { Value, Variables } from '../../backend/variables.js';
import type { ClientView } from '../../routing/route.js';
import { tooComplex } from '../../sql/bounds.js';
import type { Answers, Hints, LexMode, Scanned, Shape } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { type Message, message, SQL_AT } from '../../wire/commands.js';
import { Command } from '../../wire/constants.js';
import { u8 } from '../../wire/packets.js';
import { type Parameter, readParameters, STATEMENT_ID_AT } from '../../wire/execute.js';
import { idOf } from './ids.js';
import { formOf, isString, type Typed, typedParameters } from './parameter-forms.js';
import { keptText, textKey } from './prepared-text.js';
import type { SessionState } from './session-state.js';

/** Settings that a server is known to apply at each execution. Any other may shape a copy, and is part of its key. */
const APPLIED_LATE = /^(autocommit|character_set_results|completion_type|timestamp|transaction_isolation|\w+_timeout)$/;

/**
 * Those that it is known to apply when it prepares, and that can be set back for that even inside a transaction.
 * MySQL 8 fixes the most: it resolves a statement's types and constants only once.
 */
const PARSE_SETTINGS = `sql_mode character_set_client collation_connection default_collation_for_utf8mb4
  default_week_format div_precision_increment explain_format group_concat_max_len lc_time_names old_mode
  optimizer_switch sql_if_exists system_versioning_asof time_zone windowing_use_high_precision`.split(/\s+/);

/** Of a bulk execute whose keys must be read. */
const MOST_KEYS = 100_000;
const MOST_VALUES = 4_000_000;

const MOST_HASHED = 4 << 20;

let serial = 0;

function settingOf(name: string, own: Variables, base: Variables | undefined): Value | undefined {
  const value = own.get(name);
  return value === undefined ? base?.get(name) : value;
}

export class PreparedStatement implements Scanned {
  readonly shape: Shape;
  readonly hints: Hints | undefined;
  readonly answers: Answers | undefined;
  readonly sql: string | Buffer;
  /** As the session had them at the time. */
  readonly schema: string | undefined;
  readonly mode: LexMode;
  readonly variables: Variables;
  parameterCount = 0;
  /** As last sent, one character per byte. */
  types: string | undefined = undefined;
  /** Absent if the server keeps no types. */
  private typed: readonly Typed[] | undefined = undefined;
  /** Its last key, and what that was made from. */
  private cached: ({ key: string } & Record<'schema' | 'base' | 'current' | 'binding', unknown>) | undefined =
    undefined;
  private readonly serial = ++serial;

  constructor(
    private readonly session: SessionState,
    prepare: Message,
    scanned = scan(prepare, SQL_AT, prepare.length, session.mode),
    preparedIn: Pick<SessionState, 'schema' | 'mode' | 'variables'> = session,
  ) {
    ({ schema: this.schema, mode: this.mode, variables: this.variables } = preparedIn);
    ({ shape: this.shape, hints: this.hints, answers: this.answers } = scanned);
    this.sql = keptText(prepare.subarray(SQL_AT));
  }

  /** Another text, as if it had been prepared along with this one and then given parameters of these `types`. */
  withText(sql: Buffer, scanned: Scanned, types: string): PreparedStatement {
    const other = new PreparedStatement(this.session, message(u8(Command.STMT_PREPARE), sql), scanned, this);
    other.noteTypes(types);
    return other;
  }

  /** It stays in the schema and the mode that it was prepared in. */
  viewOf(client: ClientView): ClientView {
    const { schema, mode } = this;
    if (schema === client.schema && mode === client.mode) return client;
    const { user, variables, routeVariable, clusterVariable } = client;
    return { user, variables, routeVariable, clusterVariable, schema, mode };
  }

  /** `definitions` are those of its parameters, as a server has just given them. */
  describe(definitions: readonly Buffer[], keepsTypes: boolean): void {
    this.parameterCount = definitions.length;
    if (keepsTypes) this.typed = typedParameters(definitions);
  }

  /** Takes the types at `start`. They are nearly always the last ones again, and then stay the same string. */
  readTypes(message: Message, start: number): void {
    const { types } = this;
    const end = start + 2 * this.parameterCount;
    let at = start;
    while (types !== undefined && at < end && message[at] === types.charCodeAt(at - start)) at++;
    if (at < end) this.types = message.toString('latin1', start, end);
  }

  /** The settings to prepare it under, in a cluster that has these defaults. */
  parseSettings(base: Variables | undefined): [string, Value | undefined][] {
    return PARSE_SETTINGS.map((name) => [name, settingOf(name, this.variables, base)]);
  }

  /** MySQL 8 fixes the types of user variables when it prepares, so a statement that names one shares no copy. */
  get unbound(): string {
    return this.shape.facts.variables.length > 0 ? `${this.serial}` : '';
  }

  /** What MySQL 8 would keep from this execute in its copy. */
  binding(message: Message, longData: readonly Message[] | undefined): string {
    const { types, typed, unbound } = this;
    if (types === undefined) return unbound;
    const own = `${unbound}:${types}`;
    const strings = typed?.filter(({ index }) => isString(types.charCodeAt(2 * index)));
    if (!strings?.length) return own;
    try {
      const [values] = this.values(message, longData);
      // Rather than have that much hashed, it shares no copy.
      if (strings.reduce((sum, { index }) => sum + (values[index]?.length ?? 0), 0) > MOST_HASHED)
        return `${own}#${idOf(message)}`;
      return own + JSON.stringify(strings.map(({ index, type }) => formOf(values[index], type)));
    } catch {
      // The server answers a malformed execute with its own error.
      return own;
    }
  }

  /**
   * Clients share a server's copy only if they agree on all that can shape it. That includes their present settings,
   * under which a server prepares it again after DDL.
   */
  key(schema: string | undefined, base: Variables | undefined, binding: string | undefined, sql?: Buffer): string {
    const current = this.session.variables;
    const { cached } = this;
    if (sql === undefined && cached && cached.schema === schema && cached.base === base) {
      if (cached.current === current && cached.binding === binding) return cached.key;
    }
    const names = new Set([...(base?.names() ?? []), ...this.variables.names(), ...current.names()]);
    const settings = [...names]
      .filter((name) => !APPLIED_LATE.test(name))
      .map((name) => {
        const [then, now] = [settingOf(name, this.variables, base), settingOf(name, current, base)];
        return now === then ? [name, then] : [name, then, now];
      });
    const text = sql ?? this.sql;
    const key = JSON.stringify([schema, settings, binding]) + (typeof text === 'string' ? text : textKey(text));
    if (sql === undefined) this.cached = { schema, base, current, binding, key };
    return key;
  }

  /** The first row, or the `wanted` parameters of every row. Throws a Refusal if those are too many. */
  values(message: Message, longData: readonly Message[] = [], wanted?: ReadonlySet<number>): Parameter[][] {
    if (this.types === undefined) return [[]];
    const streamed = new Set(longData.map((piece) => piece.readUInt16LE(STATEMENT_ID_AT + 4)));
    const selection = wanted && { wanted, mostRead: MOST_KEYS, mostPassed: MOST_VALUES };
    const rows = readParameters(message, Buffer.from(this.types, 'latin1'), streamed, selection);
    if (rows) return rows;
    throw tooComplex(`more than ${MOST_KEYS} keys or ${MOST_VALUES} values in its rows`, 'Send fewer rows at a time');
  }

  private noteTypes(types: string): void {
    this.types = types || undefined;
    this.parameterCount = types.length / 2;
  }
}
