/** LAST_INSERT_ID() over the parts of a write: each finds the value from before the statement. */
import type { Footprint, Written } from '../../catalog/footprint.js';
import type { OkSummary } from '../../wire/ok.js';
import type { Execution } from '../execute/execution.js';
import { addsRows } from '../plan/shard-writes.js';
import type { Session } from '../session.js';
import { Unsaved } from '../state/unsaved.js';

/** Whether a default or a trigger may ask for LAST_INSERT_ID(). */
function mayRead({ relation, triggers, write }: Written): boolean {
  if (relation.type !== 'table' || relation.usesSession || triggers?.type !== 'listed') return true;
  return triggers.all.some(
    ({ event, body }) =>
      (event & write.events) !== 0 && (body.type !== 'read' || body.varies || body.tables.length > 0),
  );
}

export class InsertIds {
  private readonly before = this.session.state.diagnostics.insertId;
  private readonly lost = this.session.state.diagnostics.lost & Unsaved.INSERT_ID;

  private constructor(
    private readonly session: Session,
    private readonly adds: boolean,
    /** Nothing reads the value, so the parts can start from one that no server generates. */
    private readonly unread: boolean,
  ) {}

  static async of({ session, statement: { facts } }: Execution, footprint: Footprint | undefined): Promise<InsertIds> {
    const adds = addsRows(facts);
    if (adds) await session.leases.saveAside(Unsaved.INSERT_ID);
    const hiddenReader = facts.opaque || !footprint?.written || footprint.opaque || footprint.written.some(mayRead);
    return new InsertIds(session, adds, !hiddenReader && (facts.reads & Unsaved.INSERT_ID) === 0);
  }

  private get start(): string {
    return this.unread ? '0' : this.before;
  }

  beforePart(): void {
    if (this.adds) this.set(this.start);
  }

  /** The first id that the part has generated. Its OK would not tell that from one that it was given. */
  async afterPart({ insertId }: OkSummary, returnsRows: boolean): Promise<string | undefined> {
    if (!this.adds || (insertId === 0n && !returnsRows)) return undefined;
    await this.session.leases.saveAside(Unsaved.INSERT_ID);
    const now = this.session.state.diagnostics.insertId;
    // Another shard may have generated the very id that the session had.
    return now !== this.start || (insertId !== 0n && now === `${insertId}`) ? now : undefined;
  }

  finish(generated: string | undefined): void {
    if (!this.adds) return;
    this.set(generated ?? this.before);
    if (generated === undefined) this.session.state.diagnostics.lose(this.lost);
  }

  private set(value: string): void {
    this.session.state.diagnostics.saveInsertId(value);
    this.session.leases.supersede(Unsaved.INSERT_ID);
  }
}
