/**
 * One worker's share of `limits.buffered_bytes`: which clients may send more, and which must wait.
 *
 * Room under the limit goes to whoever it fits. That alone could deadlock, on a command that is larger than the limit or
 * on several that have half arrived. So the client that has waited longest may overdraw, and `Overdrafts` says when the
 * next may. Whatever the others hold, the queue moves.
 */
import { Account, type Holder, Usage } from './account.js';
import { noteGarbage } from './garbage.js';
import { Overdrafts } from './overdrafts.js';

/** What a client may send without asking, so that a small statement never waits. */
export const ALLOWANCE = 32 * 1024;
/** What it can have without having been given room: the read that crosses the allowance cannot be taken back. */
const UNASKED = 4 * ALLOWANCE;
/** A client that wants no more than this part of the limit may pass the queue, and use a part that the others may not. */
const MODEST = 1 / 32;
const KEPT_FOR_MODEST = 1 / 4;

export const TICK = 250;
/** Bytes per millisecond that a client must keep up while others wait. */
const PACE = 64;
const PROBE_INTERVAL = 4 * TICK;
/** The lag at which room that is promised and not used goes to others. */
const LAPSE = 2 * TICK;

/** The oldest transaction is the likeliest to have the lock. */
function oldestKeeper(accounts: readonly Account[]): Account | undefined {
  let [oldest, since]: [Account | undefined, number] = [undefined, Infinity];
  for (const account of accounts) {
    const own = account.holder.keepsConnectionSince ?? Infinity;
    if (own < since) [oldest, since] = [account, own];
  }
  return oldest;
}

export class BufferBudget {
  private readonly usage = new Usage();
  /** Those that have a turn, or replies to read. */
  private readonly watched = new Set<Account>();
  /** By ticket. */
  private waiting: Account[] = [];
  private readonly overdrafts = new Overdrafts();
  /**
   * An overdrawn statement may be waiting for a lock or a connection of a client in the queue. Only the server knows, so
   * clients that keep a connection have further overdrafts, which the others cannot use up.
   */
  private readonly keepersOverdrafts = new Overdrafts();
  private tickets = 0;
  /** It counts ticks, so that no client is blamed for a pause of the proxy's. */
  private now = 0;
  private ticker: NodeJS.Timeout | undefined = undefined;
  private serving = false;

  constructor(private limit: number) {}

  setLimit(limit: number): void {
    this.limit = limit;
    this.serveSoon();
  }

  open(holder: Holder): Account {
    return new Account(holder, this.usage);
  }

  /**
   * The client has `commands` bytes, and is about to have `wanted`; that is 0 while its allowance is enough. False if it
   * must wait for `onGranted`.
   */
  holdCommands(account: Account, commands: number, wanted: number): boolean {
    account.holdCommands(commands);
    if (wanted === 0 && account.ticket === 0) return true;
    const { charged } = this.usage;
    const turnIsOver = commands <= account.peak / 2;
    if (turnIsOver || wanted === 0) this.withdraw(account);
    if (turnIsOver && !account.overdrawn) {
      noteGarbage(Math.max(0, account.peak - commands));
      account.endTurn();
    }
    const granted = wanted === 0 || this.request(account, wanted);
    if (turnIsOver || !granted || this.usage.charged < charged) this.serveSoon();
    this.watch(account);
    return granted;
  }

  /** Replies have been read already, so they are never refused. They take room from senders. */
  holdReplies(account: Account, replies: number): void {
    if (replies === account.replies) return;
    account.holdReplies(replies);
    this.watch(account);
  }

  /** Whether a client may hold more of a reply than it has to. Such replies leave half of the limit to senders. */
  canSpare(bytes: number): boolean {
    const { replies, charged } = this.usage;
    return replies + bytes <= this.limit / 2 && charged + bytes <= this.limit * (1 - KEPT_FOR_MODEST);
  }

  private request(account: Account, wanted: number): boolean {
    if (account.ticket === 0) account.queueAt(++this.tickets);
    const first = this.isModest(wanted) || account.ticket <= (this.waiting[0]?.ticket ?? Infinity);
    const granted = account.overdrawn
      ? account.holder.starved
      : wanted <= account.granted || (first && this.fits(account, wanted));
    if (granted && !account.overdrawn) account.allow(wanted);
    this.setWanted(account, granted ? 0 : wanted);
    return granted;
  }

  /** Takes it out of the queue, and takes back the room that it has not used. */
  private withdraw(account: Account): void {
    this.setWanted(account, 0);
    if (account.overdrawn && account.commands > UNASKED && !this.fits(account, account.commands)) return;
    account.allow(0);
    if (this.overdrafts.accounts.delete(account) || this.keepersOverdrafts.accounts.delete(account)) this.serveSoon();
  }

  private setWanted(account: Account, wanted: number): void {
    const { waiting } = this;
    if (wanted > 0 && account.wanted === 0)
      waiting.splice(waiting.findLastIndex(({ ticket }) => ticket < account.ticket) + 1, 0, account);
    else if (wanted === 0 && account.wanted > 0) waiting.splice(waiting.indexOf(account), 1);
    account.want(wanted);
  }

  private isModest(bytes: number): boolean {
    return bytes <= this.limit * MODEST;
  }

  private fits(account: Account, bytes: number): boolean {
    const room = this.isModest(bytes) ? this.limit : this.limit * (1 - KEPT_FOR_MODEST);
    return this.usage.charged - account.charge + bytes <= room;
  }

  /** Not at once, because a client that is given room runs its commands. */
  private serveSoon(): void {
    if (this.serving || this.waiting.length === 0) return;
    this.serving = true;
    setImmediate(() => {
      this.serving = false;
      this.serve();
    });
  }

  private serve(): void {
    const served = new Set<Account>();
    for (const account of this.waiting) {
      if (account.overdrawn ? !account.holder.starved : !this.fits(account, account.wanted)) continue;
      if (!account.overdrawn) account.allow(account.wanted);
      served.add(account);
    }
    const starved = this.waiting.filter((each) => !served.has(each) && each.holder.starved);
    const next =
      this.overdraw(this.overdrafts, starved[0]) ?? this.overdraw(this.keepersOverdrafts, oldestKeeper(starved));
    if (next) served.add(next);
    this.waiting = this.waiting.filter((account) => !served.has(account));
    for (const account of served) account.want(0);
    for (const { holder } of served) holder.onGranted();
  }

  private overdraw(overdrafts: Overdrafts, account: Account | undefined): Account | undefined {
    if (account === undefined || !overdrafts.admitsAnother(this.now, this.limit)) return undefined;
    account.allow(0, this.now);
    overdrafts.accounts.add(account);
    return account;
  }

  private watch(account: Account): void {
    if (account.ticket === 0 && account.replies === 0) return void this.watched.delete(account);
    this.watched.add(account);
    this.ticker ??= setInterval(() => this.tick(), TICK).unref();
  }

  private tick(): void {
    this.now += TICK;
    const contended = this.waiting.some(({ holder }) => holder.starved);
    for (const account of [...this.watched]) this.checkPace(account, contended);
    // One whose command has arrived may fit under the limit by now.
    for (const account of this.watched)
      if (account.overdrawn && account.wanted === 0 && !account.holder.starved) this.withdraw(account);
    if (this.now % PROBE_INTERVAL === 0) for (const { holder } of this.waiting) holder.probe();
    this.serveSoon();
    if (this.watched.size > 0) return;
    clearInterval(this.ticker);
    this.ticker = undefined;
  }

  /** A client's pace matters only while others wait for room, or while unread replies alone are over the limit. */
  private checkPace(account: Account, contended: boolean): void {
    const { holder, replies, ticket, wanted } = account;
    const mustSend = contended && ticket !== 0 && wanted === 0 && holder.dependsOnClient;
    const mustRead = replies > 0 && this.usage.replies > this.limit;
    account.checkPace(mustSend || mustRead ? TICK : 0, PACE);
    if (mustSend && account.lag >= LAPSE) {
      this.withdraw(account);
      account.queueAt(++this.tickets);
    }
    const inTheWay = mustRead || (mustSend && (account.overdrawn || !this.isModest(account.commands)));
    const direction = replies > 0 ? 'reading' : 'sending';
    if (inTheWay && account.lag >= holder.patienceIn(direction)) holder.onStalled(direction);
  }
}
