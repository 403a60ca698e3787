/** Decides which member takes the writes. It follows what operators and their tools do, and never promotes. */
import { isSameServer } from '../backend/instance.js';
import { spellTrouble } from '../backend/membership.js';
import { type Appointee, matches } from './appointment.js';
import { hasAllOf, isFollowed, rightfulOf, witnessAgainst } from './evidence.js';
import { arePeers, membershipOf } from './groups.js';
import { haveSameAddress, Naming } from './naming.js';
import { Seniority } from './seniority.js';
import { channelsOf, follows, isActive, isReadOnly, isWritable, linkOf, type Member, oneWayLink } from './topology.js';

/** How much a server looks like a primary. Only a person or a failover tool raises it. */
const Claim = { READ_ONLY: 0, REPLICATING: 1, STOPPED: 2, DETACHED: 3 } as const;

/** Re-pointing a replica stops it for a moment. Without `read_only`, that moment looks like a promotion. */
const REPOINTING_TIME = 1000;

interface Standing {
  claim: number;
  claimedAt: number;
  /** Its claim while the primary was last known to be well: that much says nothing about a promotion. */
  usual: number;
  /** It was the primary before another, or looked like one when first seen, and has not replicated since. */
  former: boolean;
}

export type Proposal<M> = { readonly winner: M } | { readonly winner?: undefined; readonly obstacle: string };

export class Roles<M extends Member> {
  /** Absent from the check that finds it unwell until a winner is adopted. */
  primary: M | undefined;
  /** The appointed member: the primary, or the last that there was. */
  last: M | undefined;
  private members: readonly M[] = [];
  private vouched: M | undefined;
  /** The last that this worker has itself found fit to be the primary. */
  adopted: M | undefined;
  private readonly standings = new WeakMap<M, Standing>();
  /** Former primaries that stayed or came back writable. They may lack writes, so they get none. Each with since when. */
  private readonly fenced = new WeakMap<M, number>();
  private readonly naming = new Naming<M>();
  private readonly seniority = new Seniority<M>();
  /** Members of a group that leave the writes to another. They count as read-only. */
  private deferring: readonly M[] = [];

  private get named(): M | undefined {
    return this.naming.named;
  }

  /** `named` is the one that the file calls the primary, unless that name stands for several. */
  setMembers(members: readonly M[], named: M | undefined, now: number): void {
    const barred = this.named !== undefined && this.fenced.has(this.named);
    if (this.naming.update(named, this.last, barred, now) && named) {
      this.vouched = named;
      this.clear(named);
    }
    this.members = members;
    if (this.primary && !members.includes(this.primary)) this.primary = undefined;
  }

  /** Takes in the members' latest views. */
  observe(now: number): void {
    const { members, last, primary } = this;
    this.deferring = this.seniority.deferring(members, last, now);
    for (const member of members) if (member.view.type === 'up') this.track(member, member.view.at, now);
    for (const member of members) if (this.naming.isDeserted(member)) this.judgeDeserted(member, now);
    // A server that turns the monitor away, for one because it is full, is no less the primary.
    if (!primary || primary.view.type === 'refused') return;
    if (primary.view.type !== 'up' || !this.couldLead(primary)) {
      this.primary = undefined;
      return;
    }
    for (const member of this.members) {
      const standing = this.standings.get(member);
      if (!standing || primary.view.at <= standing.claimedAt) continue;
      standing.usual = standing.claim;
      if (standing.former && standing.claim > Claim.READ_ONLY) this.fence(member, now);
    }
  }

  /** Whether it is writable on its own beside the primary, or may not become the primary although it is writable. */
  isRival(member: M): boolean {
    const standing = this.standings.get(member);
    if (!standing || member === this.primary || !this.takesWrites(member)) return false;
    return this.fenced.has(member) || (this.primary !== undefined && standing.usual >= Claim.STOPPED);
  }

  /** Who should be the primary, while there is none. */
  propose(now: number): Proposal<M> {
    const { last } = this;
    // Another worker has chosen it, on what this one may have missed. That stands unless it is seen to have left.
    if (last && last !== this.adopted && this.members.includes(last)) {
      if (this.couldLead(last)) return { winner: last };
      if (last.view.type === 'refused') return { obstacle: this.excuse(last) };
    }
    const claimants = this.members.filter((member) => this.claims(member, now));
    if (claimants.length === 0) return { obstacle: this.members.map((member) => this.excuse(member)).join('; ') };
    const winner = claimants.length === 1 ? claimants[0] : this.settle(claimants);
    if (!winner) {
      const names = claimants.map(({ name }) => name).join(' and ');
      return { obstacle: `${names} are writable, and it is not clear which is right: set read_only on all but one` };
    }
    const witness = this.adopted ? undefined : witnessAgainst(winner, this.members);
    if (!witness) return { winner };
    return {
      obstacle:
        `${winner.name} is writable, but ${witness.name} has writes from a later primary that it lacks: ` +
        `bring that primary back, or promote ${witness.name} and set read_only on ${winner.name}`,
    };
  }

  /** Whether its name moved away from it a short while ago, and it has not been seen to step down. */
  isDeserted(instance: string): boolean {
    return this.naming.isDeserted({ instance });
  }

  find(appointee: Appointee): M | undefined {
    return this.members.find((member) => matches(appointee, member));
  }

  isFenced(member: M): boolean {
    return this.fenced.has(member);
  }

  /** Who must get no writes if `winner` takes over. A primary that has stepped down refuses them itself, and a group keeps all its members current. */
  fencedUnder(winner: M): M[] {
    const { last } = this;
    const fenced = new Set(this.members.filter((member) => this.fenced.has(member)));
    if (last && (last.view.type !== 'up' || isWritable(last))) fenced.add(last);
    return [...fenced].filter((member) => !isSameServer(member, winner) && !arePeers(member, winner, this.members));
  }

  /** Deposes the primary in favour of `successor`, which takes writes once it is adopted. */
  appoint(successor: M | undefined, fenced: readonly M[], now: number): void {
    for (const member of fenced) this.fenced.set(member, now);
    if (successor) this.clear(successor);
    if (successor === this.last) return;
    const deposed = this.last && this.standings.get(this.last);
    if (deposed) deposed.former = true;
    this.primary = undefined;
    this.last = successor;
  }

  /** The appointed member has been seen to be fit. */
  adopt(member: M): void {
    this.clear(member);
    if (member === this.named) this.naming.pardon(member);
    this.primary = this.adopted = member;
  }

  private takesWrites(member: M): boolean {
    return isWritable(member) && !this.deferring.includes(member);
  }

  private fence(member: M, now: number): void {
    if (!this.fenced.has(member)) this.fenced.set(member, now);
  }

  private clear(member: M): void {
    this.fenced.delete(member);
    const standing = this.standings.get(member);
    if (standing) standing.former = false;
  }

  private track(member: M, answeredAt: number, now: number): void {
    const claim = this.claimOf(member);
    const standing = this.standings.get(member) ?? this.meet(member, claim, now);
    if (claim !== standing.claim) standing.claimedAt = now;
    standing.claim = claim;
    standing.usual = Math.min(standing.usual, claim);
    const link = linkOf(member, this.members);
    const rejoined = link !== undefined && link.source === this.primary && link.channel.receiving === 'yes';
    if (rejoined) standing.former = false;
    const seenSinceFence = answeredAt >= (this.fenced.get(member) ?? Infinity);
    if (seenSinceFence && (rejoined || claim === Claim.READ_ONLY)) this.fenced.delete(member);
    if (rejoined || claim === Claim.READ_ONLY) this.naming.pardon(member);
  }

  /** The name has left it, and it is here through a stale answer or under another name. */
  private judgeDeserted(member: M, now: number): void {
    const { named, last, members } = this;
    if (membershipOf(member, members)) return;
    if (last && isReadOnly(last) && haveSameAddress(member, last)) {
      // Its successor has stepped down in turn, so the name has come back on purpose.
      this.naming.pardon(member);
      this.clear(member);
    } else if (named && named !== member && !this.naming.isDeserted(named) && this.claimOf(named) >= Claim.STOPPED) {
      this.fence(member, now);
    }
  }

  /** A server that first turns up writable when another is known as the primary may be one from before our time. */
  private meet(member: M, claim: number, now: number): Standing {
    const { last, members, naming } = this;
    const replacesLast = last && !members.includes(last) && haveSameAddress(member, last) && !naming.isDeserted(member);
    const current = replacesLast === true || isSameServer(member, last) || arePeers(member, last, members);
    const former = claim >= Claim.STOPPED && member !== this.vouched && !current;
    const standing = { claim, claimedAt: now, usual: claim, former };
    if (former && (last ?? naming.isDeserted(member))) this.fence(member, now);
    this.standings.set(member, standing);
    return standing;
  }

  private claimOf(member: M): number {
    if (!this.takesWrites(member)) return Claim.READ_ONLY;
    const grouped = membershipOf(member, this.members) !== undefined;
    if (member.settings.trust && !grouped) return member === this.named ? Claim.DETACHED : Claim.REPLICATING;
    if (member.known?.channels === 'denied') return grouped ? Claim.DETACHED : Claim.STOPPED;
    const link = oneWayLink(member, this.members);
    if (link) return link.active ? Claim.REPLICATING : Claim.STOPPED;
    return this.followsStranger(member) ? Claim.REPLICATING : Claim.DETACHED;
  }

  /** A primary may replicate from outside, as in a migration. But the source may also be a member never yet seen. */
  private followsStranger(member: M): boolean {
    const { members } = this;
    const channel = linkOf(member, members) ? undefined : channelsOf(member).find(isActive);
    if (!channel) return false;
    const outside = channel.receiving === 'yes' || members.every(({ known }) => known !== undefined);
    return !(outside && (member === this.named || isFollowed(member, members)));
  }

  /** Writable, and not a replica of a server that could take the writes itself. */
  private couldLead(member: M): boolean {
    if (!this.takesWrites(member) || this.fenced.has(member)) return false;
    const link = oneWayLink(member, this.members);
    return !(link?.active && isWritable(link.source) && !this.fenced.has(link.source));
  }

  private claims(member: M, now: number): boolean {
    const standing = this.standings.get(member);
    if (!standing || !this.couldLead(member)) return false;
    const { claim, usual, claimedAt } = standing;
    const { last } = this;
    if (member === last) return true;
    if (claim === Claim.STOPPED && usual === Claim.REPLICATING) return now - claimedAt >= REPOINTING_TIME;
    if (claim > usual) return true;
    // It was like this beside the primary, so it steps in only if that one has certainly left. Silence proves nothing.
    if (!last || !this.members.includes(last) || (last.view.type === 'up' && !this.couldLead(last))) {
      return claim >= Claim.STOPPED;
    }
    return last.view.type === 'gone' && claim === Claim.DETACHED;
  }

  private settle(claimants: readonly M[]): M | undefined {
    const { last, named, members } = this;
    // The primary's address leads to it now, and the others were writable before that.
    const heir = last && !members.includes(last) && named === this.vouched ? named : undefined;
    const unopposed = (member: M | undefined, harmless: (rival: M, member: M) => boolean): M | undefined =>
      member && claimants.includes(member) && claimants.every((rival) => rival === member || harmless(rival, member))
        ? member
        : undefined;
    return (
      unopposed(last, (rival, member) => hasAllOf(member, rival) && !isFollowed(rival, members)) ??
      unopposed(named, (rival, member) => follows(rival, member, members)) ??
      rightfulOf(claimants, members) ??
      unopposed(heir, (rival) => (this.standings.get(rival)?.usual ?? 0) >= Claim.STOPPED)
    );
  }

  private excuse(member: M): string {
    const { name, view } = member;
    if (view.type === 'unchecked') return `${name} has not been checked yet`;
    if (view.type === 'refused') return `${name} refuses the monitor's account (${view.cause})`;
    if (view.type !== 'up') return `${name} is down (${view.cause})`;
    const trouble = membershipOf(member, this.members)?.trouble;
    if (trouble !== undefined) return `${name} is out of service (${spellTrouble(trouble)})`;
    if (!view.probe.writable) return `${name} is read-only`;
    if (this.deferring.includes(member)) return `${name} takes over if the writer stays silent`;
    if (this.fenced.has(member)) {
      return `${name} was writable while another server was the primary, and may lack writes (to accept it, set its read_only for a few seconds)`;
    }
    if (this.standings.get(member)?.claim === Claim.REPLICATING) return `${name} is a replica`;
    return `${name} was already writable beside the primary, so nothing shows that it was promoted`;
  }
}
