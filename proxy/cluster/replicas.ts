/** Chooses the replica for a read: among those that have the writes it must see, the least busy for its weight. */
import type { ClusterSettings } from '../../config/settings.js';
import type { Position } from '../backend/positions.js';
import { Ageing } from './ageing.js';
import { Follower, type FollowerHost } from './follower.js';
import { Marks, type Step } from './marks.js';
import type { Hop } from './paths.js';
import type { Server } from './server.js';
import { WaitingList } from './waiting.js';

/** While reads are flowing or a replica is slow, a write is followed up after this long, so that a later read finds it confirmed. */
const FOLLOW_UP_DELAY = 20;
const STREAM_GAP = 20;
const LONG_STREAM = 512;
const READS_PER_TURN = 32;

export type NoReplica = 'replica_behind' | 'no_replica';

interface Read {
  /** Infinity until the primary has said where it is. */
  need: number;
  /** For a read that needs everything, the question to the primary that it waits for. */
  question?: Promise<boolean>;
  readonly group: string | undefined;
  readonly barred: readonly Server[] | undefined;
  resolve(outcome: Server | NoReplica): void;
}

export interface Serving {
  readonly server: Server;
  /** From the primary, or the last that there was. */
  readonly path: readonly Hop<Server>[] | undefined;
}

export interface ReplicasHost {
  readonly settings: ClusterSettings;
  refusedAsReadOnly(primary: Server): void;
  /** Drops the definitions and the cached results. */
  redefined(): void;
}

export class Replicas implements FollowerHost {
  readonly marks = new Marks((primary) => this.host.refusedAsReadOnly(primary));
  /** Until the first read, no connection is opened for positions and waits. */
  wanted = false;
  /** The mark that every serving replica has reached; 0 if there is none. */
  reachedByAll = 0;
  /** What a replica may be shown to have before this worker has seen any position. */
  inherited: Step | undefined = undefined;
  private readonly ageing = new Ageing(
    () => this.host.settings.no_gtid_window,
    () => this.advance(),
  );
  private readonly followers = new Map<Server, Follower>();
  private serving: readonly Follower[] = [];
  private readonly waiting = new WaitingList<Read>((read) => read.resolve('replica_behind'));
  private lastQuestion: Promise<boolean> | undefined = undefined;
  private rotation = 0;
  /** The reads so far that have each come within `STREAM_GAP` of the last. */
  private stream = 0;
  private lastReadAt = -Infinity;
  private readsFlow = false;
  /** The newest mark at the last check. It is followed up even if no read comes. */
  private due = 0;
  private followUp: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly host: ReplicasHost) {}

  noteWrite(gtid: string | undefined, unlogged: boolean): number {
    return this.pursue(this.marks.note(gtid), unlogged);
  }

  /** A new mark for writes past the proxy that the primary's last answer includes. */
  noteOutsideWrites(): number {
    return this.pursue(this.marks.markAnswer(), false);
  }

  inherit(step: Step): void {
    this.inherited = step;
  }

  /** Whether reads are being kept on the primary for a write that was not logged. */
  get awaitsUnlogged(): boolean {
    return this.ageing.ceiling < Infinity;
  }

  /** Whether each replica has really reached the mark that it is said to. */
  get allMeasured(): boolean {
    return !this.serving.some(({ judgedByAge }) => judgedByAge);
  }

  provenOn(server: Server): number {
    return Math.min(server.reached, this.followers.get(server)?.confirmed ?? 0);
  }

  /** The earliest position that a replica has been found at and that includes `mark`. */
  positionWith(mark: number): Position | undefined {
    const having = this.serving.filter(({ confirmed }) => confirmed >= mark);
    return having.sort((a, b) => a.confirmed - b.confirmed).at(0)?.holds;
  }

  /** The replica whose turn it is, other than `avoid` if there is a choice. It changes nothing. */
  next(need: number, group: string | undefined, avoid?: Server, barred?: readonly Server[]): Server | undefined {
    let best: Follower | undefined;
    let bestLoad = Infinity;
    for (const follower of this.serving) {
      const { server } = follower;
      if (server.reached < need || server.suspected || server.settings.group !== group) continue;
      if (barred?.includes(server)) continue;
      const load = server === avoid ? Infinity : server.pool.inFlight / server.settings.weight;
      if (!best || load < bestLoad || (load === bestLoad && follower.turn < best.turn)) {
        best = follower;
        bestLoad = load;
      }
    }
    return best?.server;
  }

  /** A read is going to `chosen`, whose turn passes, or has yet to find a replica. Those that lack its mark are asked. */
  noteRead(chosen: Server | undefined, need: number, group: string | undefined, at?: number): void {
    this.wanted = this.readsFlow = true;
    const passes = at === undefined || this.endsTurn(at);
    for (const follower of this.serving) {
      const { server } = follower;
      if (server === chosen && passes) {
        // A replica that was away joins at the present, and is not owed the turns that it missed.
        this.rotation = Math.max(this.rotation, follower.turn);
        follower.turn = this.rotation + 1 / server.settings.weight;
      } else if (server.reached < need && follower.confirmed < need) {
        if (server.settings.group === group && !server.suspected) follower.follow();
      }
    }
  }

  wait(need: number | 'current', group: string | undefined, barred?: readonly Server[]): Promise<Server | NoReplica> {
    return new Promise((resolve) => {
      const read: Read = { need: need === 'current' ? Infinity : need, group, barred, resolve };
      if (this.serve(read)) return;
      this.waiting.add(read, this.readWait());
      if (need === 'current') read.question = this.askPrimary();
    });
  }

  /** Takes the replicas that are fit now. */
  setServing(serving: readonly Serving[]): void {
    const before = this.serving;
    this.serving = serving.map(({ server, path }) => {
      const follower = this.followers.get(server) ?? new Follower(server, this, this.inherited);
      this.followers.set(server, follower);
      follower.setPath(path);
      return follower;
    });
    for (const follower of before) if (!this.serving.includes(follower)) this.remove(follower.server);
    this.advance();
    if (!this.wanted) return;
    this.due = this.marks.mark;
    this.followAll();
  }

  /** What was confirmed of this server no longer counts. */
  forget(server: Server): void {
    this.followers.get(server)?.forget();
  }

  readWait(): number {
    return this.host.settings.read_wait;
  }

  advance(): void {
    const { aged, ceiling } = this.ageing;
    let least = this.serving.length > 0 ? Infinity : 0;
    for (const follower of this.serving) {
      const { server, confirmed } = follower;
      server.reached = Math.min(ceiling, follower.judgedByAge ? Math.max(aged, confirmed) : confirmed);
      least = Math.min(least, server.reached);
    }
    this.reachedByAll = least;
    this.waiting.offer((read) => this.serve(read));
  }

  misled(): void {
    this.host.redefined();
  }

  followed(follower: Follower, progress: boolean): void {
    this.advance();
    if (progress && follower.confirmed < this.due) follower.follow();
    else if (progress && follower.confirmed < this.marks.mark) this.scheduleFollowUp();
  }

  close(): void {
    this.setServing([]);
    this.marks.setPrimary(undefined);
    this.ageing.close();
    this.waiting.close();
    clearTimeout(this.followUp);
  }

  private pursue(mark: number, unlogged: boolean): number {
    this.ageing.note(mark, unlogged);
    for (const follower of this.serving) follower.noteStep();
    this.scheduleFollowUp();
    return mark;
  }

  /** A server that has just worked has warm caches, so in a long stream of reads a turn lasts for several. */
  private endsTurn(at: number): boolean {
    this.stream = at - this.lastReadAt < STREAM_GAP ? this.stream + 1 : 0;
    this.lastReadAt = at;
    return this.stream < LONG_STREAM || this.stream % READS_PER_TURN === 0;
  }

  private remove(server: Server): void {
    this.followers.get(server)?.close();
    this.followers.delete(server);
    server.reached = 0;
  }

  private askPrimary(): Promise<boolean> {
    const question = this.marks.refresh();
    if (question !== this.lastQuestion) void question.then((answered) => this.answer(question, answered));
    return (this.lastQuestion = question);
  }

  private answer(question: Promise<boolean>, answered: boolean): void {
    const mark = answered ? this.marks.markEverything() : undefined;
    this.waiting.offer((read) => {
      if (read.question !== question) return false;
      if (mark === undefined) {
        read.resolve('replica_behind');
        return true;
      }
      read.need = mark;
      return this.serve(read);
    });
  }

  /** False if the read should wait. */
  private serve(read: Read): boolean {
    if (read.need < Infinity) this.noteRead(undefined, read.need, read.group);
    const outcome = this.next(read.need, read.group, undefined, read.barred) ?? this.giveUp(read);
    if (outcome) read.resolve(outcome);
    return outcome !== undefined;
  }

  private giveUp({ need, group, barred }: Read): NoReplica | undefined {
    const candidates = this.serving.filter(
      ({ server }) => server.settings.group === group && !barred?.includes(server),
    );
    if (candidates.length === 0) return 'no_replica';
    const now = performance.now();
    const inReach = (follower: Follower): boolean => {
      // A suspected replica is back, or out, as soon as its check reports.
      if (follower.server.reached >= need) return true;
      // Even a slow replica may turn out to have everything.
      if (need === Infinity) return follower.measurable;
      return need <= this.ageing.ceiling && follower.promising(now);
    };
    return candidates.some(inReach) ? undefined : 'replica_behind';
  }

  private followAll(): void {
    for (const follower of this.serving) if (follower.confirmed < this.marks.mark) follower.follow();
  }

  private scheduleFollowUp(): void {
    if (this.followUp || this.serving.length === 0) return;
    if (!this.readsFlow && !this.serving.some(({ slow }) => slow)) return;
    this.followUp = setTimeout(() => {
      this.followUp = undefined;
      this.readsFlow = false;
      this.followAll();
    }, FOLLOW_UP_DELAY);
  }
}
