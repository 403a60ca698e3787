/** A socket for as long as a login lasts, to a server or from a client. Afterwards a `Channel` takes over. */
import type { Socket } from 'node:net';
import { HEADER_SIZE } from '../wire/constants.js';
import { ProtocolError } from '../wire/errors.js';
import { frame, payloadLength, type PacketIo } from '../wire/packets.js';

/** Both sides' sockets: no waiting to fill a segment, and a vanished peer is noticed. */
export const TCP_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 } as const;

const NOTHING: Buffer = Buffer.alloc(0);

export class PeerGone extends Error {
  readonly code = 'ECONNRESET';
}

export class OversizeLogin extends ProtocolError {}

/** Stays on a released socket, so that no error finds it without a listener. */
function destroyOnError(this: Socket): void {
  this.destroy();
}

export class LoginStream implements PacketIo {
  /** The number of the next packet, in either direction. */
  sequence = 0;
  /** Received and not yet taken: bytes `start` to `end` of `store`, which doubles when it is full. */
  private store = NOTHING;
  private start = 0;
  private end = 0;
  private failure: Error | undefined;
  private wake: (() => void) | undefined;

  /** `limit` bounds a packet, and what is read ahead of the exchange. */
  constructor(
    public socket: Socket,
    private readonly limit: number,
  ) {
    this.attach();
  }

  /** A view of what has come and has not been taken. */
  get unread(): Buffer {
    return this.store.subarray(this.start, this.end);
  }

  skip(count: number): void {
    this.start += count;
  }

  /** Resolves when something has happened; rejects once nothing more can come. */
  more(): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.socket.isPaused()) this.socket.resume();
    return new Promise((resolve) => (this.wake = resolve));
  }

  async read(): Promise<Buffer> {
    while (this.end - this.start < HEADER_SIZE) await this.more();
    const length = payloadLength(this.store, this.start);
    const inOrder = this.store[this.start + 3] === this.sequence;
    this.advance();
    if (!inOrder) throw new ProtocolError('a login packet is out of order');
    if (length > this.limit) throw new OversizeLogin(`a login packet has ${length} bytes`);
    while (this.end - this.start < HEADER_SIZE + length) await this.more();
    this.start += HEADER_SIZE + length;
    return this.store.subarray(this.start - length, this.start);
  }

  /** The peer's next packet counts, though it is not read. */
  skipPacket(): void {
    this.sequence++;
  }

  write(payload: Buffer): void {
    if (this.socket.writable) this.socket.write(frame(this.sequence, payload));
    this.advance();
  }

  /**
   * Goes on over TLS. `wrap` makes the TLS socket and resolves once it may be used. Unread bytes go to the TLS
   * handshake, which they either begin or break: they are never read as packets.
   */
  async secure(wrap: (plain: Socket) => Promise<Socket>): Promise<void> {
    const { socket, unread } = this.release();
    if (unread.length > 0) socket.unshift(unread);
    try {
      this.socket = await new Promise((resolve, reject) => {
        this.wake = () => this.failure && reject(this.failure);
        wrap(socket).then(resolve, reject);
      });
    } catch (error) {
      socket.destroy();
      throw error;
    }
    this.attach();
  }

  /** Fails the read in progress and all later ones. */
  abort(error: Error): void {
    this.failure ??= error;
    this.wake?.();
  }

  /** Gives up the socket, paused, with a copy of the unread bytes. Throws if the stream has failed. */
  release(): { socket: Socket; unread: Buffer } {
    const { socket } = this;
    if (socket.destroyed) this.onClose();
    if (this.failure) throw this.failure;
    socket.pause().off('data', this.onData).off('error', this.onError).off('close', this.onClose);
    socket.off('end', this.onClose).on('error', destroyOnError);
    const parts = this.end > this.start ? [this.unread] : [];
    if (socket.readableLength > 0) parts.push(socket.read() as Buffer);
    this.store = NOTHING;
    this.start = this.end = 0;
    return { socket, unread: parts.length > 0 ? Buffer.concat(parts) : NOTHING };
  }

  private advance(): void {
    this.sequence = (this.sequence + 1) & 0xff;
  }

  private attach(): void {
    this.socket.on('data', this.onData).on('error', this.onError).on('end', this.onClose).on('close', this.onClose);
  }

  private readonly onData = (chunk: Buffer): void => {
    if (this.failure) return;
    const held = this.end - this.start;
    if (held === 0) {
      [this.store, this.start, this.end] = [chunk, 0, chunk.length];
    } else {
      if (this.end + chunk.length > this.store.length) {
        [this.store, this.start, this.end] = [Buffer.concat([this.unread], 2 * (held + chunk.length)), 0, held];
      }
      this.end += chunk.copy(this.store, this.end);
    }
    if (this.end - this.start > this.limit) this.socket.pause();
    this.wake?.();
  };

  private readonly onError = (error: Error): void => this.abort(error);
  private readonly onClose = (): void => this.abort(new PeerGone('the connection closed during the login'));
}
