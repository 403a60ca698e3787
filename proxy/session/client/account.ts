/** What one client has in the proxy's buffers, and the room that the budget has given it. */

export type Direction = 'sending' | 'reading';

/** The client, as the budget sees it. */
export interface Holder {
  /** Nothing that a server could do lets it go on: only reading more from it does. */
  readonly starved: boolean;
  /** What it holds stays until the client itself sends or reads more. */
  readonly dependsOnClient: boolean;
  /** Since when it has kept a server connection, and so perhaps a lock. Absent if it keeps none. */
  readonly keepsConnectionSince: number | undefined;
  /** How far it may fall behind, in milliseconds. */
  patienceIn(direction: Direction): number;
  /** Finds out whether it is still there, without reading from it. */
  probe(): void;
  onGranted(): void;
  /** It must close. */
  onStalled(direction: Direction): void;
}

/** The sums over all accounts. */
export class Usage {
  replies = 0;
  /** What counts against the limit. */
  charged = 0;

  add(replies: number, charged: number): void {
    this.replies += replies;
    this.charged += charged;
  }
}

/**
 * Only the budget changes an account. A _turn_ lasts from when a client needs room until it has given back half of the
 * most that it held. The turn, not each request, has the place in the queue and the record of the client's pace.
 */
export class Account {
  /** Bytes that the client has sent, and bytes that it has yet to read. */
  commands = 0;
  replies = 0;
  /** How far `commands` may grow without a new request. */
  granted = 0;
  /** How far it has asked to grow, while it waits; else 0. */
  wanted = 0;
  /** The budget's time at which it went past the limit. From then on its commands are not charged. */
  overdrawnAt: number | undefined = undefined;
  /** The turn's place in the queue; 0 between turns. */
  ticket = 0;
  /** The most that `commands` has been in this turn. */
  peak = 0;
  /** How many milliseconds it is behind the pace that is asked of it. */
  lag = 0;
  /** What it has sent or read since its pace was last checked. */
  private progress = 0;

  constructor(
    readonly holder: Holder,
    private readonly usage: Usage,
  ) {}

  get overdrawn(): boolean {
    return this.overdrawnAt !== undefined;
  }

  /** The part of the limit that its commands take. */
  get charge(): number {
    return this.overdrawn ? 0 : Math.max(this.commands, this.granted);
  }

  holdCommands(bytes: number): void {
    const { charge } = this;
    this.commands = bytes;
    this.usage.add(0, this.charge - charge);
    if (this.ticket === 0 || bytes <= this.peak) return;
    this.progress += bytes - this.peak;
    this.peak = bytes;
  }

  holdReplies(bytes: number): void {
    const growth = bytes - this.replies;
    this.replies = bytes;
    this.usage.add(growth, growth);
    if (growth < 0) this.progress -= growth;
    if (bytes === 0 && this.ticket === 0) this.lag = this.progress = 0;
  }

  want(bytes: number): void {
    this.wanted = bytes;
  }

  /** Replaces all the room that it had. */
  allow(granted: number, overdrawnAt?: number): void {
    const { charge } = this;
    this.granted = granted;
    this.overdrawnAt = overdrawnAt;
    this.usage.add(0, this.charge - charge);
  }

  queueAt(ticket: number): void {
    this.ticket = ticket;
    this.peak = Math.max(this.peak, this.commands);
  }

  endTurn(): void {
    this.ticket = this.peak = this.lag = this.progress = 0;
  }

  /** `pace` is in bytes per millisecond. Being ahead earns nothing. */
  checkPace(elapsed: number, pace: number): void {
    this.lag = Math.max(0, this.lag + elapsed - this.progress / pace);
    this.progress = 0;
  }
}
