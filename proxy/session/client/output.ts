/** What goes to one client. All that is added while one chunk from a server is handled leaves in one write. */
import type { Transport } from '../../backend/channel.js';
import { copyBytes } from '../../wire/commands.js';
import { HEADER_SIZE, Marker, MAX_PAYLOAD } from '../../wire/constants.js';
import { frame, writeHeader } from '../../wire/packets.js';
import { Recording } from './recording.js';

/** From this size on, bytes are written from where they are. */
const DIRECT_SIZE = 16 * 1024;
const EOF_SIZE = HEADER_SIZE + 5;

/** One buffer serves all clients. It holds the bytes of `owner` alone, who keeps them when another needs it. */
const scratch = Buffer.allocUnsafeSlow(128 * 1024);
let used = 0;
let owner: Output | undefined;

export class Output {
  /** Counts the writes, so that a caller can tell whether the client may have seen anything. */
  writes = 0;
  private kept: Buffer | undefined = undefined;
  /** What waits behind the `holds` that are open: bytes, and actions. */
  private held: (Buffer | (() => void))[] | undefined = undefined;
  private holds = 0;
  private recording: Recording | undefined = undefined;

  constructor(
    private readonly channel: Transport,
    private readonly onDrain: () => void,
  ) {}

  get congested(): boolean {
    return this.holds > 0 || this.channel.congested;
  }

  /** The bytes added and not yet written. */
  get size(): number {
    return owner === this ? used : (this.kept?.length ?? 0);
  }

  /** Bytes that have their headers. `buffer` is lent. */
  add(buffer: Buffer, start = 0, end = buffer.length): void {
    if (end - start >= DIRECT_SIZE) {
      this.flush();
      this.write(buffer, start, end);
    } else {
      copyBytes(buffer, start, end, scratch, this.reserve(end - start));
    }
  }

  addPacket(sequence: number, payload: Buffer, start = 0, end = payload.length): void {
    if (end - start >= MAX_PAYLOAD) return this.add(frame(sequence, payload.subarray(start, end)));
    writeHeader(scratch, this.reserve(HEADER_SIZE), end - start, sequence);
    this.add(payload, start, end);
  }

  /** A short packet whose payload is `head` and then bytes `start` to `end` of `rest`. */
  addJoined(sequence: number, head: Buffer, rest: Buffer, start: number, end: number): void {
    const at = this.reserve(HEADER_SIZE + head.length);
    writeHeader(scratch, at, head.length + end - start, sequence);
    copyBytes(head, 0, head.length, scratch, at + HEADER_SIZE);
    this.add(rest, start, end);
  }

  addEof(sequence: number, status: number, warnings: number): void {
    const at = this.reserve(EOF_SIZE);
    writeHeader(scratch, at, EOF_SIZE - HEADER_SIZE, sequence);
    scratch[at + 4] = Marker.EOF;
    scratch[at + 5] = warnings;
    scratch[at + 6] = warnings >>> 8;
    this.patchStatus(at + EOF_SIZE, status);
  }

  /** Changes the status of an unwritten EOF, given the `size` just after it was added. */
  patchStatus(end: number, status: number): void {
    this.reserve(0);
    scratch[end - 2] = status;
    scratch[end - 1] = status >>> 8;
  }

  /** The bytes added and not yet written, one character each. */
  peek(): string {
    this.reserve(0);
    return scratch.toString('latin1', 0, used);
  }

  flush(): void {
    this.reserve(0);
    const size = used;
    used = 0;
    if (size > 0) this.write(scratch, 0, size);
  }

  /** A whole reply that never changes, so that clients who are slow to take it can share its memory. */
  sendKept(reply: Buffer): void {
    this.flush();
    if (this.held || reply.length < DIRECT_SIZE) this.write(reply, 0, reply.length);
    else this.channel.writeKept([reply]);
  }

  /** Carries the unwritten bytes over to a later event. */
  keep(): void {
    if (owner !== this) return;
    this.kept = Buffer.from(scratch.subarray(0, used));
    owner = undefined;
  }

  /** Keeps a copy of what is written from now on, unless that comes to more than `room` bytes. */
  record(room: number): void {
    this.recording = new Recording(room);
  }

  takeRecording(): Buffer | undefined {
    const { recording } = this;
    this.recording = undefined;
    return recording?.join();
  }

  discard(): void {
    this.recording = undefined;
    this.kept = undefined;
    if (owner === this) used = 0;
  }

  /** Lets nothing more reach the client until `condition` has settled. */
  holdUntil(condition: Promise<void> | undefined): void {
    if (condition === undefined) return;
    const held = (this.held ??= []);
    this.holds++;
    const lift = (): void => {
      if (--this.holds > 0) return;
      this.held = undefined;
      this.channel.write(Buffer.concat(held.filter((each) => typeof each !== 'function')));
      for (const each of held) if (typeof each === 'function') each();
      this.onDrain();
    };
    condition.then(lift, lift);
  }

  /** Runs `action` once nothing is held back, so that a session's end does not take a commit's OK with it. */
  afterHold(action: () => void): void {
    if (this.held) this.held.push(action);
    else action();
  }

  private reserve(size: number): number {
    if (owner !== this) {
      if (used > 0) owner?.keep();
      // eslint-disable-next-line @typescript-eslint/no-this-alias -- it marks whose bytes the buffer holds
      owner = this;
      used = this.kept?.copy(scratch) ?? 0;
      this.kept = undefined;
    }
    if (used + size > scratch.length) this.flush();
    used += size;
    return used - size;
  }

  private write(buffer: Buffer, start: number, end: number): void {
    this.writes++;
    this.recording?.add(buffer.subarray(start, end));
    if (this.held) this.held.push(Buffer.from(buffer.subarray(start, end)));
    else this.channel.write(buffer, start, end);
  }
}
