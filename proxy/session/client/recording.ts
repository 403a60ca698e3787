/** A copy of what a client is sent, unless that comes to more than there is room for. */
export class Recording {
  private pieces: Buffer[] | undefined = [];
  private size = 0;

  constructor(private readonly room: number) {}

  /** `bytes` are lent. */
  add(bytes: Buffer): void {
    this.size += bytes.length;
    if (this.size > this.room) this.pieces = undefined;
    else this.pieces?.push(Buffer.from(bytes));
  }

  /** It shares no memory with other buffers, which it would keep alive. */
  join(): Buffer | undefined {
    if (this.pieces === undefined) return undefined;
    const whole = Buffer.allocUnsafeSlow(this.size);
    let at = 0;
    for (const piece of this.pieces) at += piece.copy(whole, at);
    return whole;
  }
}
