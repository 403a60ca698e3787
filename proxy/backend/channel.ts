/** A logged-in socket on the data path, to a client or to a server. */
import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Backlog } from './backlog.js';
import { takeOver } from './native-socket.js';
import { addToBatch, flushBatch, type Sink } from './write-batch.js';

export interface ChannelListener {
  /** `buffer` is lent, and may be changed in place. */
  onBytes(buffer: Buffer, length: number): void;
  /** A write has left the channel `congested`. It must not write. */
  onCongested?(): void;
  onDrain(): void;
  /** Called once, however the connection ends. */
  onClose(error: Error | undefined): void;
}

/** What the owner of a channel needs of it, so that another layer can stand in between. */
export type Transport = Readonly<
  Pick<Channel, 'paused' | 'congested' | 'unsent' | 'write' | 'writeKept' | 'setPaused' | 'probe' | 'end'>
>;

/** How long a peer gets to take its last bytes. */
const LINGER = 2000;

/** Only what a read sets off joins the batch: the end of the loop's turn is then at hand. */
let receiving = false;

export class Channel implements Sink {
  paused = false;
  private readonly socket: Socket;
  /** Negative where writes must go through the stream. */
  private readonly fd: number;
  private error: Error | undefined = undefined;
  private batched = false;
  /** While there is one, every write goes behind it. */
  private backlog: Backlog | undefined = undefined;

  constructor(
    socket: Socket,
    private readonly listener: ChannelListener,
    readSize?: number,
  ) {
    const native = takeOver(socket, (buffer, length) => this.receive(buffer, length), readSize);
    this.socket = native?.socket ?? socket;
    this.fd = native?.fd ?? -1;
    if (!native) socket.on('data', (chunk: Buffer) => this.receive(chunk, chunk.length));
    this.socket.on('error', (error) => (this.error ??= error));
    this.socket.on('drain', () => this.drained());
    if (this.socket.closed) process.nextTick(() => listener.onClose(undefined));
    else this.socket.on('close', () => listener.onClose(this.error));
    this.socket.resume();
  }

  /** The peer is slower than its source; `onDrain` says when it has caught up. */
  get congested(): boolean {
    return this.backlog !== undefined || this.socket.writableNeedDrain;
  }

  /** The bytes that the kernel has not taken. */
  get unsent(): number {
    return this.socket.writableLength + (this.backlog?.size ?? 0);
  }

  /** False as soon as either side has begun to close, which is before `onClose`. */
  get open(): boolean {
    return this.socket.writable;
  }

  /** `buffer` is lent: what the kernel does not take at once is copied. */
  write(buffer: Buffer, start = 0, end = buffer.length): void {
    if (receiving && addToBatch(this, buffer, start, end)) return void (this.batched = true);
    if (this.batched) flushBatch();
    this.writeNow(buffer, start, end);
  }

  /** `parts` never change, so the large ones are not copied. */
  writeKept(parts: readonly Buffer[]): void {
    if (this.batched) flushBatch();
    if (!this.socket.writable) return;
    const idle = !this.congested;
    this.backlog ??= new Backlog();
    for (const part of parts) this.backlog.add(part);
    if (idle) this.feed();
    if (this.congested) this.listener.onCongested?.();
  }

  writeNow(buffer: Buffer, start: number, end: number): void {
    const { socket } = this;
    this.batched = false;
    if (!socket.writable) return;
    let from = start;
    if (this.fd >= 0 && socket.writableLength === 0 && this.backlog === undefined) {
      try {
        from += writeSync(this.fd, buffer, start, end - start);
      } catch {
        // The kernel's buffer is full, or the peer is gone. The stream deals with both.
      }
      if (from === end) return;
    }
    const rest = Buffer.from(buffer.subarray(from, end));
    if (this.backlog) this.backlog.add(rest);
    else socket.write(rest);
    if (this.congested) this.listener.onCongested?.();
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  /** A socket that is not read does not report a reset, but a write does, even an empty one. */
  probe(): void {
    if (this.open && this.unsent === 0) this.socket.write(Buffer.alloc(0));
  }

  /** Closes once what was written has gone out. */
  end(): void {
    if (this.batched) flushBatch();
    if (this.socket.destroyed) return;
    while (this.backlog) this.writeSlice(this.backlog);
    if (this.socket.writableLength === 0) return this.destroy();
    this.socket.destroySoon();
    setTimeout(() => this.destroy(), LINGER).unref();
  }

  destroy(error?: Error): void {
    if (this.batched) flushBatch();
    this.error ??= error;
    this.backlog = undefined;
    this.socket.destroy();
  }

  private writeSlice(backlog: Backlog): void {
    const slice = backlog.take();
    if (backlog.size === 0) this.backlog = undefined;
    if (this.socket.writable) this.socket.write(slice);
  }

  /** One slice in each turn of the loop, however fast the peer takes them. */
  private feed(): void {
    if (this.backlog === undefined) return;
    this.writeSlice(this.backlog);
    if (this.backlog && !this.socket.writableNeedDrain) this.drained();
  }

  private drained(): void {
    if (this.backlog === undefined) return this.listener.onDrain();
    setImmediate(() => {
      this.feed();
      if (this.open && !this.congested) this.listener.onDrain();
    });
  }

  /** A fault while handling one peer's bytes ends that connection, never the process. */
  private receive(buffer: Buffer, length: number): void {
    receiving = true;
    try {
      this.listener.onBytes(buffer, length);
    } catch (error) {
      this.destroy(error as Error);
    }
    receiving = false;
  }
}
