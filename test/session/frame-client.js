// A client that sends the compressed protocol's frames as bytes, and returns replies frame by frame.
import zlib from 'node:zlib';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { frameHeader } from '../../dist/proxy/wire/frames.js';
import { frame } from '../../dist/proxy/wire/packets.js';
import { RawClient, TERMS } from './login/raw-client.js';

export const COMPRESSING = { capabilities: TERMS.capabilities | Capability.COMPRESS };

/** Text is taken as one character per byte. */
export const packet = (payload) => frame(0, Buffer.from(payload, 'latin1'));
export const framed = (body, size, number = 0) => Buffer.concat([frameHeader(body.length, number, size), body]);
export const stored = (bytes, number) => framed(bytes, 0, number);
export const deflated = (bytes, number) => framed(zlib.deflateSync(bytes), bytes.length, number);

/** The packets in a stream of whole frames. */
export function unframed(stream) {
  const parts = [];
  for (let at = 0; at < stream.length;) {
    const size = stream.readUIntLE(at + 4, 3);
    const body = stream.subarray(at + 7, (at += 7 + stream.readUIntLE(at, 3)));
    parts.push(size > 0 ? zlib.inflateSync(body) : body);
  }
  return Buffer.concat(parts);
}

export class FrameClient {
  /** `login` is as for `RawClient`. */
  static async connect(t, target, login = COMPRESSING) {
    return new FrameClient(await RawClient.loggedIn(t, target, login));
  }

  constructor(raw) {
    this.raw = raw;
    this.socket = raw.socket;
  }

  /** The next frame. `errno` is that of an error at its start. */
  async frame() {
    const { raw } = this;
    while (raw.unread.length < 7 || raw.unread.length < 7 + raw.unread.readUIntLE(0, 3)) await raw.more();
    const { unread } = raw;
    const [length, number, size] = [unread.readUIntLE(0, 3), unread[3], unread.readUIntLE(4, 3)];
    const body = unread.subarray(7, 7 + length);
    raw.skip(7 + length);
    const bytes = size > 0 ? zlib.inflateSync(body) : Buffer.from(body);
    return { number, length, bytes, errno: bytes[4] === 0xff ? bytes.readUInt16LE(5) : undefined };
  }

  send(...frames) {
    this.socket.write(Buffer.concat(frames));
  }

  exchange(...frames) {
    this.send(...frames);
    return this.frame();
  }

  /** The frames that come until the peer closes. */
  async rest() {
    const frames = [];
    await this.raw.rest();
    while (this.raw.unread.length > 0) frames.push(await this.frame());
    return frames;
  }
}
