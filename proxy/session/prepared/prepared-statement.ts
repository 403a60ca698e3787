/** A statement as a client has prepared it. Servers get it when they first have to run it. */
import type { ServerStatement } from '../../backend/statement-cache.js';
import type { Value } from '../../backend/variables.js';
import type { Hints, LexMode, Scanned, Shape } from '../../sql/facts.js';
import type { Message } from '../../wire/commands.js';
import { type Parameter, readParameters, STATEMENT_ID_AT } from '../../wire/execute.js';
import type { Client } from '../client.js';
import type { Job, OneRoute } from '../statement/job.js';
import type { Lease } from '../state/lease.js';

/**
 * The variables that a server applies when it prepares, and not again when it executes. MySQL 8 fixes the most: it
 * resolves a statement's types and constants only once.
 */
const PARSE_SETTINGS = [
  'sql_mode',
  'character_set_client',
  'collation_connection',
  'default_collation_for_utf8mb4',
  'default_week_format',
  'div_precision_increment',
  'group_concat_max_len',
  'lc_time_names',
  'time_zone',
  'windowing_use_high_precision',
];

/** A key in the servers' caches, and what it was made from. */
interface CachedKey {
  readonly schema: string | undefined;
  readonly base: unknown;
  readonly current: unknown;
  readonly types: string | undefined;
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
  /** As last sent, one character per byte. */
  types: string | undefined;
  longData: Message[] | undefined;
  /** It has been sent more long data than the limit allows. */
  overflowed = false;
  cursor: { readonly lease: Lease; readonly statement: ServerStatement; readonly route: OneRoute } | undefined;
  private cached: CachedKey | undefined;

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
    return PARSE_SETTINGS.map((name) => [name, this.variables.get(name) ?? base?.get(name)]);
  }

  /**
   * Clients share a server's copy only if they agree on all that can shape it. That includes their `current` settings,
   * under which a server prepares it again after DDL.
   */
  key(
    schema: string | undefined,
    base: Client['variables'] | undefined,
    current: Client['variables'],
    types: string | undefined,
    sql?: Buffer,
  ): string {
    const { cached } = this;
    if (sql === undefined && cached && cached.schema === schema && cached.base === base) {
      if (cached.current === current && cached.types === types) return cached.key;
    }
    const settings = this.parseSettings(base).map(([name, value]) => {
      const now = current.get(name) ?? base?.get(name);
      return now === value ? value : [value, now];
    });
    const key = JSON.stringify([schema, settings, types]) + (sql?.toString('latin1') ?? this.sql);
    if (sql === undefined) this.cached = { schema, base, current, types, key };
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
