/** The end of one server's binary log. It is no part of a check, since the question waits for a large commit. */
import type { Control, ControlLine } from '../backend/control.js';
import { readLogStatus } from '../backend/log-status.js';
import { type LogPlace, ordinalOf } from '../backend/positions.js';
import { SharedRun } from './shared-run.js';
import { Trail } from './trail.js';

export class LogWatch {
  readonly trail = new Trail();
  private line: ControlLine | undefined = undefined;
  private closed = false;
  private readonly questions = new SharedRun(() => this.ask());

  constructor(private readonly openLine: () => ControlLine) {}

  /** Asked for after this call. Absent if it cannot be had. */
  end(): Promise<LogPlace | undefined> {
    return this.questions.next();
  }

  close(): void {
    this.closed = true;
    this.line?.close();
  }

  private async ask(): Promise<LogPlace | undefined> {
    if (this.closed) return undefined;
    const line = (this.line ??= this.openLine());
    const row = await line.use((control: Control) => readLogStatus(control)).catch(() => undefined);
    const place = row?.File && row.Position ? { file: row.File, offset: BigInt(row.Position) } : undefined;
    if (place) this.trail.note(ordinalOf(place), performance.now());
    // Global privileges are read at login.
    else line.reset();
    return place;
  }
}
