/** One command that may need a server, with all that its bytes and the file say of it. It never changes. */
import { performance } from 'node:perf_hooks';
import type { ClientView, ParameterValue, Reason, Route, Routable, Target } from '../../routing/route.js';
import type { Router } from '../../routing/router.js';
import { decodeText } from '../../sql/charsets.js';
import { asksForPosition, controlOf } from '../../sql/details.js';
import type { Control, Scanned } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { type Message, message, SQL_AT } from '../../wire/commands.js';
import { Command, HEADER_SIZE } from '../../wire/constants.js';
import { opensCursor, type Parameter } from '../../wire/execute.js';
import { u8 } from '../../wire/packets.js';
import { PreparedStatement } from './prepared-statement.js';
import { has, type Traits, traitsOf } from './traits.js';

export type OneRoute = Extract<Route, { type: 'one' }>;
export type Routed = Statement & { readonly route: OneRoute };

export const queryMessage = (sql: Buffer | string): Message => message(u8(Command.QUERY), Buffer.from(sql));

export function routeTo(target: Target, reason: Reason, anywhere = false): OneRoute {
  return { type: 'one', target, role: 'primary', reason, group: undefined, anywhere };
}

/** Stands in for the router where the route is given: for a fetch, or a query of the proxy's own. */
export interface Preset {
  readonly route: OneRoute;
  readonly detached: boolean;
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
    const aside = runs ? this.control?.type === 'use' || (this.facts.kind === 'diagnostics' && !traits.batch) : true;
    this.detached = preset?.detached ?? (aside && this.command !== Command.REFRESH);
    this.route = preset?.route ?? this.routeBy(router, this.prepared?.viewOf(client) ?? client);
  }

  /** The schema in which its unqualified names are found. */
  get schema(): string | undefined {
    return (this.prepared ?? this.client).schema;
  }

  get opensCursor(): boolean {
    return this.command === Command.STMT_EXECUTE && opensCursor(this.message);
  }

  sql(): Buffer {
    return this.prepared ? Buffer.from(this.prepared.sql, 'latin1') : this.message.subarray(SQL_AT);
  }

  /** The values that an execute binds, one list per row. */
  values(): Parameter[][] {
    return this.prepared?.values(this.message, this.longData) ?? [[]];
  }

  parameters(): ParameterValue[][] | 'unbound' | undefined {
    if (this.prepared === undefined) return undefined;
    if (!this.executes) return 'unbound';
    return this.values().map((row) => row.map((value) => value && decodeText(value, this.client.mode.charset)));
  }

  /** Whether it reads a server's position in its binary log, or locks the whole server, as a backup does. */
  get startsBackup(): boolean {
    const { facts, runs } = this;
    const locks = facts.tables.length === 0 && (has(facts, 'lock_tables') || has(facts, 'lock_backup'));
    const mayAsk =
      facts.kinds.includes('show') || facts.readsServerVariables || facts.primaryCause === 'server_function';
    return runs && (locks || (mayAsk && asksForPosition(this.sql(), this.mode)));
  }

  private routeBy(router: Router, client: ClientView): Route {
    const route = router.route(this, client);
    if (route.type === 'every_shard' && this.prepares) return routeTo(route.targets[0], 'write');
    if (route.type !== 'one' || this.control?.type !== 'use') return route;
    return routeTo(router.schemaTarget(this.control.schema, client), route.reason);
  }
}
