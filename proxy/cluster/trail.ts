/** When a server was seen at which positions. That dates a follower's position, whatever lag the follower reports. */

const MOST_SAMPLES = 128;

export class Trail {
  private samples: { readonly position: bigint; readonly at: number }[] = [];

  /** The server was at `position` by the time `at`. */
  note(position: bigint, at: number): void {
    const last = this.samples.at(-1)?.position;
    if (last === position) return;
    // Its log has been reset.
    if (last !== undefined && position < last) this.samples = [];
    if (this.samples.push({ position, at }) > MOST_SAMPLES) this.samples.splice(this.leastMissed(at), 1);
  }

  /** How long, at the least, the server had been past `position` by the time `at`. */
  timePast(position: bigint, at: number): number {
    const later = this.samples.find((sample) => sample.position > position);
    return later ? Math.max(0, Math.floor(at - later.at)) : 0;
  }

  /** The sample that would leave the smallest gap for its age, so that old and new positions are dated equally well. */
  private leastMissed(now: number): number {
    const { samples } = this;
    let [best, least] = [1, Infinity];
    for (let i = 1; i < samples.length - 1; i++) {
      const gap = (samples[i + 1].at - samples[i - 1].at) / (now - samples[i].at + 1);
      if (gap < least) [best, least] = [i, gap];
    }
    return best;
  }
}
