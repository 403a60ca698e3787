/** Bytes that wait for a socket. They are given out in slices, because TLS makes a copy of all that it is given. */
const SLICE = 256 * 1024;

export class Backlog {
  /** The bytes in it. */
  size = 0;
  private readonly parts: (Buffer | undefined)[] = [];
  private head = 0;

  /** `part` must not change. */
  add(part: Buffer): void {
    this.parts.push(part);
    this.size += part.length;
  }

  /** The next bytes: a view of one large part, or several small ones joined. */
  take(): Buffer {
    const { parts } = this;
    const taken: Buffer[] = [];
    let size = 0;
    for (let part = parts[this.head]; part && (size === 0 || size + part.length <= SLICE); part = parts[this.head]) {
      taken.push(part.subarray(0, SLICE));
      size += Math.min(part.length, SLICE);
      if (part.length > SLICE) parts[this.head] = part.subarray(SLICE);
      else parts[this.head++] = undefined;
    }
    this.size -= size;
    return taken.length === 1 ? taken[0] : Buffer.concat(taken, size);
  }
}
