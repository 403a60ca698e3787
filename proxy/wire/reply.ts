/** Finds the parts and the end of a server's reply. Servers are always asked for CLIENT_DEPRECATE_EOF. */
import { HEADER_SIZE, Marker, MAX_PAYLOAD, Status } from './constants.js';
import { ProtocolError } from './errors.js';
import { type Ok, parseOk } from './ok.js';
import { payloadLength } from './packets.js';
import { Reader } from './reader.js';

/** What a command is answered with. */
export const Expect = {
  /** OK, ERR, a file request or result sets. */
  RESULTS: 0,
  /** Rows or field definitions up to an end marker: COM_STMT_FETCH, COM_FIELD_LIST. */
  ROWS: 1,
  PREPARED: 2,
  /** One packet of text: COM_STATISTICS. */
  TEXT: 3,
} as const;
export type Expect = (typeof Expect)[keyof typeof Expect];

const DEFINITIONS = 4;
const DONE = 5;
type Phase = Expect | typeof DEFINITIONS | typeof DONE;

/** Every buffer is lent. Except in `onPackets`, `start` and `end` bound a payload without its header. */
export interface ReplyListener {
  /** Packets or parts of packets that need no decoding, with headers, already numbered by `sequence`. */
  onPackets(buffer: Buffer, start: number, end: number): void;
  /** Called for column definitions, in place of `onPackets`, while `wantsColumns` is set. */
  onColumn(buffer: Buffer, start: number, end: number): void;
  /** Where the classic protocol has an EOF after definitions. */
  onDefinitionsEnd(): void;
  onOk(ok: Ok, buffer: Buffer, start: number, end: number): void;
  onError(buffer: Buffer, start: number, end: number): void;
  onPrepared(buffer: Buffer, start: number, end: number): void;
  /** The server wants a file; the reply goes on once it has it. `sequence` is this packet's, as the server sent it. */
  onFileRequest(buffer: Buffer, start: number, end: number, sequence: number): void;
}

export class ReplyWalker {
  /** Rows in the current result, or in the last one. */
  rows = 0;

  /** The number for the next packet that goes on. */
  private sequence = 0;
  private wantsColumns = false;
  private phase: Phase = DONE;
  private afterDefinitions: Phase = DONE;
  private definitionsLeft = 0;
  /** A prepare reply has two groups of definitions; this is the size of the second. */
  private nextDefinitions = 0;
  /** Bytes still to come of a packet that is passing through. */
  private passing = 0;
  /** The last packet was full, so the next one continues it. */
  private continued = false;
  /** The start of a packet that cannot be judged or decoded yet. */
  private carry: Buffer | undefined = undefined;

  constructor(private readonly listener: ReplyListener) {}

  get done(): boolean {
    return this.phase === DONE && this.passing === 0;
  }

  begin(expect: Expect, sequence: number, wantsColumns = false): void {
    this.wantsColumns = wantsColumns;
    this.phase = expect;
    this.sequence = sequence;
    this.rows = this.passing = this.nextDefinitions = 0;
    this.continued = false;
    this.carry = undefined;
  }

  /** A number for a packet of the listener's own. */
  takeSequence(): number {
    return this.sequence++;
  }

  continueAt(sequence: number): void {
    this.sequence = sequence;
  }

  /** Consumes bytes up to the reply's end and returns where it stopped. It renumbers headers in place. */
  feed(buffer: Buffer, start: number, end: number): number {
    const carry = this.carry;
    if (carry === undefined) return this.walk(buffer, start, end);
    this.carry = undefined;
    const joined = Buffer.concat([carry, buffer.subarray(start, end)]);
    return start + this.walk(joined, 0, joined.length) - carry.length;
  }

  private walk(buffer: Buffer, start: number, end: number): number {
    let run = start;
    let at = start + this.passing;
    while (at < end && this.phase !== DONE) {
      if (end - at < HEADER_SIZE) break;
      const length = payloadLength(buffer, at);
      const payload = at + HEADER_SIZE;
      const next = payload + length;
      if (!this.continued) {
        if (length === 0) throw new ProtocolError('the server sent an empty packet');
        if (payload === end) break;
        const first = buffer[payload];
        if (this.phase === Expect.ROWS && (first < Marker.EOF || (first === Marker.EOF && length === MAX_PAYLOAD))) {
          this.rows++;
        } else {
          if (next > end) break;
          if (!this.passes(first)) {
            if (at > run) this.listener.onPackets(buffer, run, at);
            this.decode(buffer, payload, next);
            run = at = next;
            continue;
          }
          buffer[at + 3] = this.sequence++;
          at = next;
          if (this.countPassed(buffer, payload, next)) {
            this.listener.onPackets(buffer, run, at);
            run = at;
            this.endDefinitions();
          }
          continue;
        }
      }
      this.continued = length === MAX_PAYLOAD;
      buffer[at + 3] = this.sequence++;
      at = next;
    }
    this.passing = Math.max(0, at - end);
    const stop = Math.min(at, end);
    if (stop > run) this.listener.onPackets(buffer, run, stop);
    if (this.phase === DONE) return stop;
    if (stop < end) this.carry = Buffer.from(buffer.subarray(stop, end));
    return end;
  }

  /** Whether a packet that is not a row goes on as it is. */
  private passes(first: number): boolean {
    if (first === Marker.ERR) return false;
    if (this.phase === DEFINITIONS) return !this.wantsColumns;
    if (this.phase === Expect.RESULTS)
      return first !== Marker.OK && first !== Marker.LOCAL_FILE && first !== Marker.EOF;
    return this.phase === Expect.TEXT;
  }

  /** Accounts for a packet that passed. True if it was the last of a group of definitions. */
  private countPassed(buffer: Buffer, start: number, end: number): boolean {
    if (this.phase === DEFINITIONS) return --this.definitionsLeft === 0;
    if (this.phase === Expect.TEXT) {
      this.phase = DONE;
    } else {
      this.definitionsLeft = end === start + 1 ? buffer[start] : new Reader(buffer, start, end).lenenc();
      this.phase = DEFINITIONS;
      this.afterDefinitions = Expect.ROWS;
      this.rows = 0;
    }
    return false;
  }

  private endDefinitions(): void {
    this.listener.onDefinitionsEnd();
    this.definitionsLeft = this.nextDefinitions;
    this.nextDefinitions = 0;
    if (this.definitionsLeft === 0) this.phase = this.afterDefinitions;
  }

  private decode(buffer: Buffer, start: number, end: number): void {
    const first = buffer[start];
    if (first === Marker.ERR) {
      this.phase = DONE;
      this.listener.onError(buffer, start, end);
    } else if (this.phase === DEFINITIONS) {
      this.listener.onColumn(buffer, start, end);
      if (--this.definitionsLeft === 0) this.endDefinitions();
    } else if (this.phase === Expect.PREPARED) {
      const reader = new Reader(buffer, start, end);
      reader.skip(5);
      const columns = reader.u16();
      const parameters = reader.u16();
      this.definitionsLeft = parameters || columns;
      this.nextDefinitions = parameters && columns;
      this.afterDefinitions = DONE;
      this.phase = this.definitionsLeft > 0 ? DEFINITIONS : DONE;
      this.listener.onPrepared(buffer, start, end);
    } else if (first === Marker.LOCAL_FILE) {
      this.listener.onFileRequest(buffer, start, end, buffer[start - 1]);
    } else {
      const ok = parseOk(buffer, start, end);
      this.phase = ok.status & Status.MORE_RESULTS ? Expect.RESULTS : DONE;
      this.listener.onOk(ok, buffer, start, end);
    }
  }
}
