/**
 * Chooses the writer of a group in which several members could take writes: the one that has run longest. Every proxy
 * finds the same one, whatever the order in its file, and a node that restarts does not take the writes back.
 */
import { arePeers, membershipOf, wasWorking } from './groups.js';
import type { Member } from './topology.js';

/** A writer that has not answered for this long is left. Galera itself evicts a silent node after the same time. */
const SILENCE = 5000;
/** A member that wakes after its eviction takes itself for well for some seconds. Only after this does it unseat a writer. */
const PROBATION = 10_000;

/** The members that are found this soon after the start need no probation: they may only have been found late. */
const DISCOVERY = 5000;

export class Seniority<M extends Member> {
  private startedAt = Infinity;
  private readonly met = new WeakSet<M>();
  /** For each that could take writes at its last answer: when its run of such answers began, and its last one. */
  private readonly runs = new WeakMap<M, { readonly since: number; readonly last: number; broken: boolean }>();

  /** The members that leave the writes to another of their group, or are in no state to take them. */
  deferring(members: readonly M[], writer: M | undefined, now: number): M[] {
    const grouped = members.filter((member) => membershipOf(member, members));
    if (grouped.length > 0) this.startedAt = Math.min(this.startedAt, now);
    for (const member of grouped) this.track(member);
    return grouped.filter((member) => {
      const peers = grouped.filter((each) => arePeers(member, each, members));
      return this.choose(peers, writer && peers.includes(writer) ? writer : undefined, now) !== member;
    });
  }

  private track(member: M): void {
    const { view } = member;
    const run = this.runs.get(member);
    const early = !this.met.has(member) && view.type === 'up' && view.at - this.startedAt < DISCOVERY;
    this.met.add(member);
    if (view.type === 'up' && view.probe.writable && wasWorking(member)) {
      const since = run && !run.broken ? run.since : early ? -Infinity : view.at;
      this.runs.set(member, { since, last: view.at, broken: false });
    } else if (view.type === 'up' || view.type === 'gone') this.runs.delete(member);
    else if (run) run.broken = true;
  }

  private choose(peers: readonly M[], writer: M | undefined, now: number): M | undefined {
    const held = writer && this.runs.get(writer);
    const stays = held && (writer.view.type === 'refused' || !held.broken || now - held.last < SILENCE);
    const contends = (member: M): boolean => {
      const run = this.runs.get(member);
      if (member === writer) return stays === true;
      return run !== undefined && !run.broken && (!stays || writer.settings.drain || now - run.since >= PROBATION);
    };
    const ranked = peers.filter(contends).sort(bySeniority);
    // One that is being backed up could keep the writes waiting until that ends.
    return ranked.find((member) => member === writer || !member.known?.membership?.desynced) ?? ranked.at(0);
  }
}

function bySeniority(a: Member, b: Member): number {
  const start = ({ known }: Member): number => known?.membership?.startedAt ?? 0;
  const id = ({ instance, name }: Member): string => instance ?? name;
  return Number(a.settings.drain) - Number(b.settings.drain) || start(a) - start(b) || (id(a) < id(b) ? -1 : 1);
}
