/** Building payloads and framing them as packets. */
import { HEADER_SIZE, Marker, MAX_PAYLOAD } from './constants.js';
import { SqlError } from './errors.js';
import { Reader } from './reader.js';

export const u8 = (value: number): Buffer => Buffer.of(value);
export const u16 = (value: number): Buffer => Buffer.of(value, value >>> 8);
export const u32 = (value: number): Buffer => Buffer.of(value, value >>> 8, value >>> 16, value >>> 24);

export function lenenc(value: number): Buffer {
  if (value < 0xfb) return u8(value);
  if (value <= 0xffff) return Buffer.of(0xfc, value, value >>> 8);
  if (value <= 0xffffff) return Buffer.of(0xfd, value, value >>> 8, value >>> 16);
  return Buffer.concat([u8(0xfe), u32(value % 2 ** 32), u32(Math.floor(value / 2 ** 32))]);
}

export function lenencBytes(value: Buffer | string): Buffer {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  return Buffer.concat([lenenc(bytes.length), bytes]);
}

export const payloadLength = (buffer: Buffer, at: number): number =>
  buffer[at] | (buffer[at + 1] << 8) | (buffer[at + 2] << 16);

export function writeHeader(buffer: Buffer, at: number, length: number, sequence: number): void {
  buffer[at] = length;
  buffer[at + 1] = length >>> 8;
  buffer[at + 2] = length >>> 16;
  buffer[at + 3] = sequence;
}

export const packetCount = (payloadSize: number): number => Math.floor(payloadSize / MAX_PAYLOAD) + 1;

/** Copies payloads into consecutive packets, numbered from `sequence`. */
export function frame(sequence: number, ...payloads: Buffer[]): Buffer {
  const size = payloads.reduce((sum, payload) => sum + payload.length + HEADER_SIZE * packetCount(payload.length), 0);
  const packets = Buffer.allocUnsafe(size);
  let at = 0;
  for (const payload of payloads) {
    for (let from = 0; from <= payload.length; from += MAX_PAYLOAD) {
      const length = Math.min(MAX_PAYLOAD, payload.length - from);
      writeHeader(packets, at, length, sequence++);
      at += HEADER_SIZE + payload.copy(packets, at + HEADER_SIZE, from, from + length);
    }
  }
  return packets;
}

export const errorPayload = (error: SqlError): Buffer =>
  Buffer.concat([u8(Marker.ERR), u16(error.errno), Buffer.from(`#${error.sqlState}${error.message}`)]);

export function parseError(buffer: Buffer, start = 0, end = buffer.length): SqlError {
  const reader = new Reader(buffer, start + 1, end);
  const errno = reader.u16();
  // An error sent in place of the greeting has no SQL state.
  const hasState = reader.remaining >= 6 && buffer[reader.offset] === '#'.charCodeAt(0);
  const sqlState = hasState ? reader.view(6).toString('latin1', 1) : 'HY000';
  return new SqlError(errno, sqlState, reader.viewRest().toString());
}

export const okPayload = (status: number, marker: number = Marker.OK, warnings = 0): Buffer =>
  Buffer.of(marker, 0, 0, status, status >>> 8, warnings, warnings >>> 8);

/** An OK with the text that follows its counts. */
export const okWithInfo = (status: number, info: string): Buffer =>
  info === '' ? okPayload(status) : Buffer.concat([okPayload(status), lenencBytes(info)]);

export const eofPayload = (status: number, warnings = 0): Buffer =>
  Buffer.of(Marker.EOF, warnings, warnings >>> 8, status, status >>> 8);

/** Packets in turn with one peer, for the login exchanges. It keeps the sequence numbers. */
export interface PacketIo {
  /** Rejects when the peer is gone or sends too much. */
  read(): Promise<Buffer>;
  write(payload: Buffer): void;
}
