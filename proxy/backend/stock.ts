/** All of a pool's connections, counted against `pool.max` and against their users' own limits. */
import type { ServerSettings } from '../../config/settings.js';
import { log } from '../telemetry/log.js';
import { Connection, type Ending } from './connection.js';
import type { Defaults, Profile, ServerIdentity } from './contracts.js';
import { dial } from './dial.js';
import { IdleConnections } from './idle.js';
import { initialize } from './initialize.js';
import { Slots } from './slots.js';

export class Stock {
  readonly whole: Slots;
  readonly idle = new IdleConnections();
  /** Logins ever begun. */
  logins = 0;
  identity: ServerIdentity | undefined;
  /** Of the latest login, if it succeeded. */
  lastProfile: Profile | undefined;
  readonly defaults = new WeakMap<Profile, Defaults>();
  private readonly users = new Map<string, Slots>();
  private readonly accounts = new Map<string, Slots>();
  private readonly boundsByProfile = new WeakMap<Profile, readonly Slots[]>();
  /** A connection's profile can change with its role. */
  private readonly boundsByConnection = new WeakMap<Connection, readonly Slots[]>();
  private lent = false;

  constructor(
    public settings: ServerSettings,
    private readonly onEnd: (connection: Connection, ending: Ending) => void,
  ) {
    this.whole = new Slots(settings.pool.max);
  }

  /** The bounds that the file can set. */
  get bounds(): Slots[] {
    return [...this.users.values(), this.whole];
  }

  /** A user without a limit has slots too, since a reload may give it one. */
  of(user: string): Slots {
    let slots = this.users.get(user);
    if (slots === undefined) {
      this.users.set(user, (slots = new Slots(this.capOf(user), user)));
      if (this.lent) slots.share.set(0, Infinity);
    }
    return slots;
  }

  /** Several users can share an account, and with it the limit that the server sets. */
  accountOf({ logins: [{ user }] }: Profile): Slots {
    let slots = this.accounts.get(user);
    if (slots === undefined) this.accounts.set(user, (slots = new Slots(Infinity)));
    return slots;
  }

  /** What a connection of this profile counts against, the narrowest first. */
  boundsOn(profile: Profile): readonly Slots[] {
    let bounds = this.boundsByProfile.get(profile);
    if (bounds === undefined)
      this.boundsByProfile.set(profile, (bounds = [this.of(profile.owner), this.accountOf(profile), this.whole]));
    return bounds;
  }

  /** The longest idle comes first. */
  freeWithin(slots: Slots): Connection[] {
    if (this.idle.freeCount === 0) return [];
    const free = slots === this.whole ? this.idle.free : slots.idle.filter(({ place }) => place === 'free');
    return free.sort((one, other) => one.idleSince - other.idleSince);
  }

  /** Likewise. */
  parkedWithin(slots: Slots): Connection[] {
    const { parked } = this.idle;
    if (slots === this.whole || parked.size === 0) return [...parked];
    return slots.idle.filter((each) => parked.has(each)).sort((one, other) => one.idleSince - other.idleSince);
  }

  /** Whether a bound has been lowered below what is open. */
  isOverfull({ owner }: Profile): boolean {
    const { whole } = this;
    if (whole.size > whole.max) return true;
    const own = this.settings.user_limits && this.of(owner);
    return own !== undefined && own.size > own.max;
  }

  /** From now on it has only the slots that the supervisor lends it. */
  lend(): void {
    this.lent = true;
    for (const slots of this.bounds) slots.share.set(0, Infinity);
  }

  configure(settings: ServerSettings): void {
    this.settings = settings;
    this.whole.cap = settings.pool.max;
    for (const [user, slots] of this.users) {
      // It keeps what it has until the workers have shared a new limit out.
      if (this.lent && slots.cap === Infinity) slots.share.set(slots.size, Infinity);
      slots.cap = this.capOf(user);
    }
  }

  /** The connection is busy, and counts from the start of its login. */
  async open(profile: Profile): Promise<Connection> {
    const { name, pool } = this.settings;
    let connection: Connection | undefined;
    try {
      connection = await this.logIn(profile);
      await connection.within(pool.connect_timeout, initialize(connection));
    } catch (err) {
      log.warn({ server: name, user: profile.owner, err }, 'cannot log in to a server');
      connection?.close();
      this.lastProfile = undefined;
      throw err;
    }
    // All the pool's statements together stay within half of what the server allows.
    const share = Math.floor(connection.defaults.statementLimit / 2 / pool.max);
    connection.statements.setCapacity(Math.max(1, Math.min(pool.statement_cache, share)));
    connection.idleSince = performance.now();
    this.defaults.set(profile, connection.defaults);
    this.lastProfile = profile;
    return connection;
  }

  /** Counts `work` as about to give a connection back. */
  async whileReturning<T>({ profile }: Connection, work: () => Promise<T>): Promise<T> {
    const bounds = this.boundsOn(profile);
    for (const slots of bounds) slots.returning++;
    try {
      return await work();
    } finally {
      for (const slots of bounds) slots.returning--;
    }
  }

  /** Closes a free connection whose slot the caller has a use for. */
  discard(connection: Connection): void {
    this.forget(connection);
    connection.close();
  }

  private capOf(user: string): number {
    const { user_limits: limits = {}, account_limit: others } = this.settings;
    if (Object.hasOwn(limits, user)) return limits[user];
    return others && !others.except.includes(user) ? others.most : Infinity;
  }

  private async logIn(profile: Profile): Promise<Connection> {
    const bounds = this.boundsOn(profile);
    for (const slots of bounds) slots.opening++;
    this.logins++;
    try {
      const dialed = await dial(this.settings, profile);
      this.identity = dialed.identity;
      const connection = new Connection(dialed, profile, (_, ending) => this.ended(connection, ending));
      for (const slots of bounds) slots.connections.add(connection);
      this.boundsByConnection.set(connection, bounds);
      return connection;
    } finally {
      for (const slots of bounds) slots.opening--;
    }
  }

  private ended(connection: Connection, ending: Ending): void {
    if (connection.place === 'gone') return;
    this.forget(connection);
    this.onEnd(connection, ending);
  }

  private forget(connection: Connection): void {
    this.idle.remove(connection).place = 'gone';
    for (const slots of this.boundsByConnection.get(connection) ?? []) slots.connections.delete(connection);
  }
}
