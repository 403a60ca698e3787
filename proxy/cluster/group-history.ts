/** What one server's checks have shown of its group over time. */
import type { Membership } from '../backend/membership.js';
import { Trail } from './trail.js';

export class GroupHistory {
  /** How much of the group's writes it has had. */
  readonly trail = new Trail();
  /** The last group that it has been seen to run in. */
  ranIn: string | undefined = undefined;
  /** By when it was first seen in its present part of the group. */
  inPartSince = Infinity;
  private part: string | undefined = undefined;

  note({ group, stopped, part, applied }: Membership, now: number): void {
    this.trail.note(applied, now);
    if (!stopped) this.ranIn = group;
    if (part?.id !== this.part) [this.part, this.inPartSince] = [part?.id, now];
  }
}
