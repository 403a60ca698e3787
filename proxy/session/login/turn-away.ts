/** Refuses a client in place of its greeting. However many come at once, that takes only a few descriptors. */
import type { Socket } from 'node:net';
import { Marker } from '../../wire/constants.js';
import { frame, u16, u8 } from '../../wire/packets.js';
import type { Denial } from './denial.js';

/** Closing a socket with bytes unread resets it, which could take the error with it. So the last few stay a while. */
const MOST_LINGERING = 8;
const LINGER = 1000;

/** Oldest first. */
const lingering = new Set<Socket>();

export function turnAway(socket: Socket, address: string, denial: Denial): void {
  const { reply } = denial;
  denial.record(address);
  if (!reply || socket.destroyed) return void socket.destroy();
  const timer = setTimeout(() => socket.destroy(), LINGER).unref();
  socket.on('error', () => undefined).once('close', () => (clearTimeout(timer), lingering.delete(socket)));
  // The error has no SQL state: the client has yet to say that it knows of them.
  socket.end(frame(0, Buffer.concat([u8(Marker.ERR), u16(reply.errno), Buffer.from(reply.message)]))).resume();
  if (lingering.add(socket).size <= MOST_LINGERING) return;
  const [oldest] = lingering;
  lingering.delete(oldest);
  oldest.destroy();
}
