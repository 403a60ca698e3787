/** When a server was seen at which positions. That dates a follower's position, whatever lag the follower reports. */

/** With more, every second one is dropped. */
const MOST_SAMPLES = 128;

export class Trail {
  private samples: { readonly position: bigint; readonly at: number }[] = [];

  /** The server was at `position` by the time `at`. */
  note(position: bigint, at: number): void {
    const last = this.samples.at(-1)?.position;
    if (last === position) return;
    // Its log has been reset.
    if (last !== undefined && position < last) this.samples = [];
    if (this.samples.push({ position, at }) > MOST_SAMPLES) this.samples = this.samples.filter((_, i) => i % 2 === 0);
  }

  /** How long, at the least, the server had been past `position` by the time `at`. */
  timePast(position: bigint, at: number): number {
    const later = this.samples.find((sample) => sample.position > position);
    return later ? Math.max(0, Math.floor(at - later.at)) : 0;
  }
}
