/** Passes on the reply to COM_FIELD_LIST on a shard. Its rows are column definitions. */
import { type Message, MessageAssembler, type MessageListener } from '../../wire/commands.js';
import { HEADER_SIZE } from '../../wire/constants.js';
import type { Output } from '../client/output.js';
import { type Alias, aliasColumn } from '../state/aliases.js';

export class FieldListFilter implements MessageListener {
  private readonly assembler = new MessageAssembler(this, Infinity);

  constructor(
    private readonly output: Output,
    private readonly aliases: readonly Alias[],
  ) {}

  onPackets(buffer: Buffer, start: number, end: number): void {
    this.assembler.feed(buffer, start, end);
  }

  onMessage(message: Message): void {
    this.output.addPacket(message[3], aliasColumn(message.subarray(HEADER_SIZE), this.aliases));
  }

  onOversize(): void {}
}
