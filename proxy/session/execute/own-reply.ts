/** A reply that the proxy makes packet by packet, and which may take several turns of the loop. */
import { packetCount } from '../../wire/packets.js';
import type { Output } from '../client/output.js';

export class OwnReply {
  /** The number of its next packet. */
  sequence = this.first;
  /** Since when it has waited for the client to read. */
  stalledSince: number | undefined = undefined;
  private readonly writesBefore = this.output.writes;
  private drained: (() => void) | undefined = undefined;

  constructor(
    private readonly output: Output,
    private readonly first: number,
  ) {}

  /** Whether the client may have seen some of it. */
  get begun(): boolean {
    return this.output.writes !== this.writesBefore;
  }

  /** `payload` is lent. */
  add(payload: Buffer, start = 0, end = payload.length): void {
    this.output.addPacket(this.sequence, payload, start, end);
    this.sequence += packetCount(end - start);
  }

  /** An error is to follow it, or to stand in its place if it has not begun. */
  cancel(): void {
    this.stalledSince = undefined;
    if (this.begun) return this.output.flush();
    this.output.discard();
    this.sequence = this.first;
  }

  /** Resolves once the client can take more. */
  untilDrained(): Promise<void> {
    this.stalledSince = performance.now();
    return new Promise((resolve) => (this.drained = resolve));
  }

  onDrain(): void {
    if (this.output.congested) return;
    this.stalledSince = undefined;
    this.drained?.();
  }
}
