/** One command that may need a server, with all that its bytes and the file say of it. It never changes. */
import { performance } from 'node:perf_hooks';
import type { Variables } from '../../backend/variables.js';
import type { ClientView, OneRoute, ParameterValue, Reason, Route, Routable, Target } from '../../routing/route.js';
import type { Router } from '../../routing/router.js';
import { withAnswers } from '../../sql/answers.js';
import { MAX_NAME_BYTES, tooComplex } from '../../sql/bounds.js';
import { decodeText } from '../../sql/charsets.js';
import { asksForPosition, controlOf, mayAskForPosition } from '../../sql/details.js';
import type { Control, Scanned } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { type BoundValue, boundValues, executeWith } from '../../wire/bound-values.js';
import { type Message, message, SQL_AT } from '../../wire/commands.js';
import { Command, HEADER_SIZE } from '../../wire/constants.js';
import { opensCursor, type Parameter } from '../../wire/execute.js';
import { u8 } from '../../wire/packets.js';
import { PreparedStatement } from './prepared-statement.js';
import { has, type Traits, traitsOf } from './traits.js';

export type { OneRoute };
export type Routed = Statement & { readonly route: OneRoute };

const MOST_DECODED = 4 << 20;

export const queryMessage = (sql: Buffer | string): Message =>
  message(u8(Command.QUERY), typeof sql === 'string' ? Buffer.from(sql) : sql);

export function routeTo(target: Target, reason: Reason, anywhere = false): OneRoute {
  return { type: 'one', target, role: 'primary', reason, group: undefined, anywhere };
}

function dropLongValues(row: Parameter[]): void {
  for (let i = 0; i < row.length; i++) if ((row[i]?.length ?? 0) > MAX_NAME_BYTES) row[i] = undefined;
}

/** Stands in for the router where the route is given: for a fetch, or a query of the proxy's own. */
export interface Preset {
  readonly route: OneRoute;
  readonly detached: boolean;
  /** As in `Run`. */
  readonly settings?: Variables;
}

export class Statement implements Routable {
  readonly arrivedAt = performance.now();
  readonly command = this.message[HEADER_SIZE];
  readonly executes = this.command === Command.STMT_EXECUTE || this.command === Command.STMT_BULK_EXECUTE;
  readonly fetches = this.command === Command.STMT_FETCH;
  readonly prepares = this.command === Command.STMT_PREPARE;
  /** Whether the server runs its SQL, as against preparing it, fetching its rows or doing the like of it. */
  readonly runs = this.command === Command.QUERY || this.executes;
  /** The number of the reply's first packet. */
  readonly sequence = (this.message[3] + 1) & 0xff;
  readonly shape = this.source.shape;
  readonly hints = this.source.hints;
  readonly facts = this.shape.facts;
  /** For an execute, a fetch or a prepare. */
  readonly prepared = this.source instanceof PreparedStatement ? this.source : undefined;
  /** How the server reads its text. */
  readonly mode = (this.prepared ?? this.client).mode;
  readonly traits: Traits = traitsOf(this.shape, this);
  /** It is the proxy's own: no guard applies, and its reply goes nowhere. */
  readonly own: boolean;
  readonly control: Control | undefined;
  /** It neither starts nor joins a transaction: USE, SHOW WARNINGS, a prepare. */
  readonly detached: boolean;
  readonly route: Route;
  readonly settings: Variables | undefined;
  private firstRow?: Parameter[][];

  constructor(
    private readonly client: ClientView,
    router: Router,
    readonly message: Message,
    private readonly source: Scanned = scan(message, SQL_AT, message.length, client.mode),
    readonly longData?: readonly Message[],
    preset?: Preset,
  ) {
    const { runs, traits } = this;
    this.own = preset !== undefined && runs;
    const control = runs && !preset ? traits.control : undefined;
    this.control = control === 'varies' ? controlOf(this.shape, this.sql(), this.mode) : control;
    const isDetached = runs
      ? this.control?.type === 'use' || (this.facts.kind === 'diagnostics' && !traits.batch)
      : true;
    this.detached = preset?.detached ?? (isDetached && this.command !== Command.REFRESH);
    this.settings = preset?.settings;
    this.route = preset?.route ?? this.routeBy(router, this.prepared?.viewOf(client) ?? client);
  }

  /** The schema in which its unqualified names are found. */
  get schema(): string | undefined {
    return (this.prepared ?? this.client).schema;
  }

  get opensCursor(): boolean {
    return this.command === Command.STMT_EXECUTE && opensCursor(this.message);
  }

  /** The bytes of its text and its parameters. */
  get size(): number {
    return this.message.length + (this.prepared?.sql.length ?? 0);
  }

  sql(): Buffer {
    const { prepared, prepares, message } = this;
    const sql = prepared && !prepares ? prepared.sql : message.subarray(SQL_AT);
    return withAnswers(typeof sql === 'string' ? Buffer.from(sql, 'latin1') : sql, this.source.answers);
  }

  /** The same text as a statement of the proxy's own, which need not be read again. */
  sentTo(route: OneRoute, router: Router, detached = false): Statement {
    const { client, shape, hints, source } = this;
    const scanned = { shape, hints, answers: source.answers };
    const query = this.prepared ? queryMessage(this.sql()) : this.message;
    return new Statement(client, router, query, scanned, undefined, { route, detached });
  }

  /** Likewise, but in this one's protocol. `message` may have only some of the rows of a bulk execute. */
  asPart(route: OneRoute, router: Router, settings: Variables | undefined, message = this.message): Statement {
    return new Statement(this.client, router, message, this.source, this.longData, {
      route,
      detached: false,
      settings,
    });
  }

  /**
   * Makes statements of the proxy's own that have another text, in this one's protocol. `parameters` are values, or the
   * numbers of this one's that they bind. It must not be a bulk execute. `read` is given for a long text, which a thread
   * has read.
   */
  withText(
    sql: Buffer,
    parameters: readonly (number | BoundValue)[],
    router: Router,
    read?: Scanned,
    detached = false,
  ): (route: OneRoute) => Statement {
    const { client, prepared } = this;
    const scanned = { ...(read ?? scan(sql, 0, sql.length, this.mode)), hints: this.hints };
    const make = (command: Message, source: Scanned, route: OneRoute): Statement =>
      new Statement(client, router, command, source, undefined, { route, detached });
    if (prepared === undefined) return (route) => make(queryMessage(sql), scanned, route);
    const all = boundValues(this.message, prepared.types ?? '', this.longData);
    const values = parameters.map((parameter) => (typeof parameter === 'number' ? all[parameter] : parameter));
    const source = prepared.withText(sql, scanned, values.map(({ type }) => type).join(''));
    return (route) => make(executeWith(values), source, route);
  }

  /**
   * The values that an execute binds: those of its first row, or the `wanted` ones of each row. One that is too long to
   * be a key or a name is `undefined`.
   */
  values(wanted?: ReadonlySet<number>): Parameter[][] {
    const { prepared, message, longData } = this;
    if (prepared === undefined || wanted?.size === 0) return [[]];
    if (!wanted && this.firstRow) return this.firstRow;
    const rows = prepared.values(message, longData, wanted);
    if (message.length > MAX_NAME_BYTES) for (const row of rows) dropLongValues(row);
    return wanted ? rows : (this.firstRow = rows);
  }

  parameters(wanted?: ReadonlySet<number>): ParameterValue[][] | 'unbound' | undefined {
    if (this.prepared === undefined) return undefined;
    if (!this.executes) return 'unbound';
    let left = MOST_DECODED;
    const decode = (value: Buffer): ParameterValue => {
      if ((left -= value.length) >= 0) return decodeText(value, this.client.mode.charset);
      throw tooComplex(`more than ${MOST_DECODED >> 20} MB of keys in its parameters`);
    };
    return this.values(wanted).map((row) => row.map((value) => value && decode(value)));
  }

  /** Whether it reads a server's position in its binary log, or locks the whole server, as a backup does. */
  get startsBackup(): boolean {
    const { facts, runs } = this;
    const locks = facts.tables.length === 0 && (has(facts, 'lock_tables') || has(facts, 'lock_backup'));
    return runs && (locks || (mayAskForPosition(facts) && asksForPosition(this.sql(), this.mode)));
  }

  private routeBy(router: Router, client: ClientView): Route {
    const route = router.route(this, client);
    if (route.type === 'every_shard' && this.prepares) return routeTo(route.targets[0], 'write');
    if (route.type === 'across_shards' && this.prepares) return route.routes[0];
    if (route.type !== 'one' || this.control?.type !== 'use') return route;
    return routeTo(router.schemaTarget(this.control.schema, client), route.reason);
  }
}
