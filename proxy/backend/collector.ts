/** Gathers the reply to one of the proxy's own commands. */
import { type Message, MessageAssembler, type MessageListener } from '../wire/commands.js';
import { HEADER_SIZE } from '../wire/constants.js';
import type { SqlError } from '../wire/errors.js';
import type { Change, Ok } from '../wire/ok.js';
import { parseError } from '../wire/packets.js';
import { type Expect, type ReplyListener, ReplyWalker } from '../wire/reply.js';
import { parseRow, type Row } from '../wire/results.js';

/** One reply that a connection waits for. */
export interface Exchange {
  readonly walker: ReplyWalker;
  /** The bytes at hand are used up, and the reply goes on. */
  onChunkEnd(): void;
  onDone(): void;
  onLost(error: ConnectionLost): void;
  /** The server has caught up with an upload. */
  onDrain?(): void;
}

export class ConnectionLost extends Error {}

export interface Answer {
  /** Definitions; in a prepare reply those of the parameters come first. */
  readonly columns: Buffer[];
  readonly rows: Row[];
  changes: readonly Change[];
  warnings: number;
  /** The first packet of a prepare reply. */
  prepared: Buffer | undefined;
}

export class Collector implements Exchange, ReplyListener, MessageListener {
  readonly walker: ReplyWalker = new ReplyWalker(this);
  private readonly assembler = new MessageAssembler(this, Infinity);
  private readonly answer: Answer = { columns: [], rows: [], changes: [], warnings: 0, prepared: undefined };
  private error: SqlError | undefined;

  constructor(
    expect: Expect,
    private readonly learn: (ok: Ok) => void,
    private readonly resolve: (answer: Answer) => void,
    readonly onLost: (error: Error) => void,
  ) {
    this.walker.begin(expect, 1, true);
  }

  onPackets(buffer: Buffer, start: number, end: number): void {
    this.assembler.feed(buffer, start, end);
  }

  onMessage(message: Message): void {
    // The packet before the definitions is their count.
    if (this.answer.columns.length > 0) this.answer.rows.push(parseRow(message.subarray(HEADER_SIZE)));
  }

  onColumn(buffer: Buffer, start: number, end: number): void {
    this.answer.columns.push(Buffer.from(buffer.subarray(start, end)));
  }

  onOk(ok: Ok): void {
    this.learn(ok);
    this.answer.changes = ok.changes;
    this.answer.warnings = ok.warnings;
  }

  onError(buffer: Buffer, start: number, end: number): void {
    this.error = parseError(buffer, start, end);
  }

  onPrepared(buffer: Buffer, start: number, end: number): void {
    this.answer.prepared = Buffer.from(buffer.subarray(start, end));
  }

  onFileRequest(): void {
    throw new ConnectionLost('the server asked the proxy for a file');
  }

  onDone(): void {
    if (this.error) this.onLost(this.error);
    else this.resolve(this.answer);
  }

  onOversize(): void {}
  onDefinitionsEnd(): void {}
  onChunkEnd(): void {}
}
