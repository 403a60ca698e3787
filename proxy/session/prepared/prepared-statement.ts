/** A statement as a client has prepared it. Servers get it when they first have to run it. */
import type { ServerStatement } from '../../backend/statement-cache.js';
import type { Value } from '../../backend/variables.js';
import type { Hints, LexMode, Scanned, Shape } from '../../sql/facts.js';
import type { Message } from '../../wire/commands.js';
import { type Parameter, readParameters, STATEMENT_ID_AT } from '../../wire/execute.js';
import type { Client } from '../client.js';
import type { Job, OneRoute } from '../statement/job.js';
import { formOf, isString, type Typed } from './forms.js';
import type { Lease } from '../state/lease.js';

/** Settings that a server is known to apply at each execution. Any other may shape a copy, and is part of its key. */
const APPLIED_LATE = /^(autocommit|character_set_results|completion_type|timestamp|transaction_isolation|\w+_timeout)$/;

/**
 * Those that it is known to apply when it prepares, and that can be set back for that even inside a transaction.
 * MySQL 8 fixes the most: it resolves a statement's types and constants only once.
 */
const PARSE_SETTINGS = [
  'sql_mode',
  'character_set_client',
  'collation_connection',
  'default_collation_for_utf8mb4',
  'default_week_format',
  'div_precision_increment',
  'explain_format',
  'group_concat_max_len',
  'lc_time_names',
  'old_mode',
  'optimizer_switch',
  'sql_if_exists',
  'system_versioning_asof',
  'time_zone',
  'windowing_use_high_precision',
];

let serial = 0;

function settingOf(name: string, own: Client['variables'], base: Client['variables'] | undefined): Value | undefined {
  const value = own.get(name);
  return value === undefined ? base?.get(name) : value;
}

/** A key in the servers' caches, and what it was made from. */
interface CachedKey {
  readonly schema: string | undefined;
  readonly base: unknown;
  readonly current: unknown;
  readonly binding: string | undefined;
  readonly key: string;
}

export class PreparedStatement implements Scanned {
  readonly shape: Shape;
  readonly hints: Hints | undefined;
  readonly schema: string | undefined;
  readonly mode: LexMode;
  /** The client's system variables at the time. */
  readonly variables: Client['variables'];
  parameterCount = 0;
  /** Absent if the server keeps no types. */
  typed: readonly Typed[] | undefined;
  /** As last sent, one character per byte. */
  types: string | undefined;
  longData: Message[] | undefined;
  /** It has been sent more long data than the limit allows. */
  overflowed = false;
  cursor: { readonly lease: Lease; readonly statement: ServerStatement; readonly route: OneRoute } | undefined;
  private cached: CachedKey | undefined;
  private readonly serial = ++serial;

  /** `sql` has one character per byte: a small Buffer would hold on to its whole slab. */
  constructor(
    client: Client,
    readonly sql: string,
    scanned: Scanned,
  ) {
    this.shape = scanned.shape;
    this.hints = scanned.hints;
    this.schema = client.schema;
    this.mode = client.mode;
    this.variables = client.variables;
  }

  /** The settings to prepare it under, in a cluster that has these defaults. */
  parseSettings(base: Client['variables'] | undefined): [string, Value | undefined][] {
    return PARSE_SETTINGS.map((name) => [name, settingOf(name, this.variables, base)]);
  }

  /** MySQL 8 fixes the types of user variables when it prepares, so a statement that names one shares no copy. */
  get unbound(): string {
    return this.shape.facts.variables.length > 0 ? `${this.serial}` : '';
  }

  /** What MySQL 8 would keep from this job in its copy. */
  binding(job: Job): string {
    const { types, typed, unbound } = this;
    if (!job.executes || types === undefined) return unbound;
    const own = `${unbound}:${types}`;
    const strings = typed?.filter(({ index }) => isString(types.charCodeAt(2 * index)));
    if (!strings?.length) return own;
    try {
      const [values] = this.values(job);
      return own + JSON.stringify(strings.map(({ index, type }) => formOf(values[index], type)));
    } catch {
      // The server answers a malformed execute with its own error.
      return own;
    }
  }

  /**
   * Clients share a server's copy only if they agree on all that can shape it. That includes their `current` settings,
   * under which a server prepares it again after DDL.
   */
  key(
    schema: string | undefined,
    base: Client['variables'] | undefined,
    current: Client['variables'],
    binding: string | undefined,
    sql?: Buffer,
  ): string {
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
    const key = JSON.stringify([schema, settings, binding]) + (sql?.toString('latin1') ?? this.sql);
    if (sql === undefined) this.cached = { schema, base, current, binding, key };
    return key;
  }

  /** The values that an execute binds, one list per row. */
  values({ message, longData = [] }: Job): Parameter[][] {
    if (this.types === undefined) return [[]];
    const streamed = new Set(longData.map((piece) => piece.readUInt16LE(STATEMENT_ID_AT + 4)));
    return readParameters(message, Buffer.from(this.types, 'latin1'), streamed);
  }

  closeCursor(): void {
    const { cursor } = this;
    if (cursor === undefined) return;
    const { lease, statement } = cursor;
    this.cursor = undefined;
    const running = lease.state === 'active';
    lease.cursors--;
    if (!lease.claim()) return;
    lease.connection.statements.close(statement);
    lease.connection.flush();
    if (!running) lease.rest();
  }
}
