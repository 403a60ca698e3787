/**
 * The only use of Node's private interfaces. Node offers `onread`, which reads into one reused buffer, only for
 * sockets that it has yet to connect, and no write that skips the stream machinery. Both are to be had through a
 * socket's handle. `Channel` works without them, on the public interface, for TLS and wherever this declines.
 */
import { Socket, type SocketConstructorOpts } from 'node:net';
import { TLSSocket } from 'node:tls';

interface Handle {
  readonly fd?: unknown;
  readonly useUserBuffer?: unknown;
}

const READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);
const ENABLED = process.env.SHUNT_PUBLIC_SOCKETS === undefined;

/**
 * Moves `socket`'s connection to a new socket whose reads are lent to `onBytes`. The descriptor is good for
 * non-blocking writes until that socket is destroyed.
 */
export function takeOver(
  socket: Socket,
  onBytes: (buffer: Buffer, length: number) => void,
  readSize = READ_BUFFER.length,
): { socket: Socket; fd: number } | undefined {
  const owner = socket as Socket & { _handle?: Handle | null };
  const handle = owner._handle;
  if (!ENABLED || socket instanceof TLSSocket || socket.writableLength > 0 || socket.readableLength > 0) return;
  if (typeof handle?.fd !== 'number' || handle.fd < 0 || typeof handle.useUserBuffer !== 'function') return;
  const { fd } = handle;
  owner._handle = null;
  socket.destroy();
  const callback = (length: number): boolean => (onBytes(READ_BUFFER, length), true);
  const options = { handle, onread: { buffer: READ_BUFFER.subarray(0, readSize), callback } };
  return { socket: new Socket(options as SocketConstructorOpts), fd };
}
