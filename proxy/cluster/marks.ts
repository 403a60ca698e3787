/**
 * Numbers a cluster's writes, and keeps the position that a replica must reach to have them.
 * Invariant: `position` includes every logged write up to the mark `described`.
 */
import type { ServerIdentity } from '../backend/contracts.js';
import type { ControlLine } from '../backend/control.js';
import type { Head, Position } from '../backend/positions.js';
import { replicationOf } from '../backend/replication.js';
import { log } from '../telemetry/log.js';
import type { Server } from './server.js';
import { SharedRun } from './shared-run.js';

/** A replica that has reached `position` has every logged write up to `mark`. */
export interface Step {
  readonly mark: number;
  readonly position: Position;
}

/** What the primary said of itself. Nothing is ever added to its position. */
export interface Answer extends Head {
  /** Another object after every login, so a restart or a change of primary shows. */
  readonly identity: ServerIdentity;
}

export class Marks {
  /** The newest write's number; 0 before the first. */
  mark = 0;
  position: Position | undefined = undefined;
  /** To the last refresh that succeeded. */
  answer: Answer | undefined = undefined;
  /** The primary keeps no binary log, so no position can tell that a replica has a write. */
  positionless = false;
  /** The span of marks that `position` may not include; 0 if there are none. */
  private firstVague = 0;
  private lastVague = 0;
  /** `position` has taken in writes that have no mark: those of other proxies and direct clients. */
  private grown = false;
  /** GTIDs noted while the primary is being asked; its answer may be older than they are. */
  private meanwhile: string[] | undefined = undefined;
  private source: { readonly server: Server; readonly line: ControlLine } | undefined = undefined;
  private readonly questions = new SharedRun(() => this.ask());

  constructor(private readonly onReadOnly: (primary: Server) => void) {}

  get described(): number {
    return this.firstVague === 0 ? this.mark : this.firstVague - 1;
  }

  /** The furthest that is known. */
  step(): Step | undefined {
    return this.position && { mark: this.described, position: this.position.copy() };
  }

  /** Without a GTID nothing is asked yet: the next wait does that, once for all such writes. */
  note(gtid: string | undefined): number {
    this.mark++;
    if (gtid !== undefined && this.position?.add(gtid)) this.meanwhile?.push(gtid);
    else {
      this.firstVague ||= this.mark;
      this.lastVague = this.mark;
    }
    return this.mark;
  }

  /** Names the server to ask from now on. */
  setPrimary(server: Server | undefined): void {
    if (server === this.source?.server) return;
    this.source?.line.close();
    this.source = server && { server, line: server.controlLine() };
  }

  /**
   * Replaces the position with the primary's own, asked for after this call; false if it cannot be had.
   * Writes that a failover or a crash has lost drop out in this way.
   */
  refresh(): Promise<boolean> {
    return this.questions.next();
  }

  /** After a refresh, a mark that stands for all that the primary had then, written through this proxy or not. */
  markEverything(): number {
    return this.grown || this.positionless ? this.markAnswer() : this.mark;
  }

  /** Likewise, and always a new one. */
  markAnswer(): number {
    this.grown = false;
    return ++this.mark;
  }

  private async ask(): Promise<boolean> {
    const { source, mark: askedAt } = this;
    if (!source) return false;
    const meanwhile: string[] = (this.meanwhile = []);
    let head: Answer;
    try {
      head = await source.line.use(async (control) => {
        const { identity } = control;
        const dialect = source.server.known?.membership?.product ?? replicationOf(identity);
        return { ...(await dialect.head(control)), identity };
      });
    } catch (err) {
      if (source === this.source)
        log.warn({ server: source.server.name, err }, 'cannot read the position of a primary');
      return false;
    } finally {
      this.meanwhile = undefined;
    }
    // A server that has stepped down knows nothing of its successor's writes.
    if (!head.writable) this.onReadOnly(source.server);
    if (!head.writable || source !== this.source) return false;
    this.answer = head;
    this.take(head.position?.copy(), askedAt, meanwhile);
    return true;
  }

  private take(position: Position | undefined, askedAt: number, meanwhile: readonly string[]): void {
    if (!meanwhile.every((gtid) => position?.add(gtid))) this.lastVague = this.mark;
    this.firstVague = this.lastVague > askedAt ? Math.max(this.firstVague, askedAt + 1) : 0;
    if (position && !this.position?.covers(position)) this.grown = true;
    this.position = position;
    this.positionless = position === undefined;
  }
}
