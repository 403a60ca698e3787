/** Rows of SHOW STATUS and SHOW VARIABLES that would describe the pooled connection, and the client's own values. */
import { type Message, MessageAssembler, type MessageListener } from '../../wire/commands.js';
import { HEADER_SIZE } from '../../wire/constants.js';
import { lenencBytes } from '../../wire/packets.js';
import { Reader } from '../../wire/reader.js';
import type { Output } from '../client/output.js';
import type { Session } from '../session.js';

const SWITCHES = new Map(Object.entries({ 0: 'OFF', 1: 'ON' }));

/** By name in lower case, for a statement that runs on `cluster`. */
export function ownValues({ client, state, leases }: Session, cluster: string): Map<string, string> {
  const { tls, compression } = client.link;
  const values = new Map([...state.trackers.values].map(([name, value]) => [name, SWITCHES.get(value) ?? value]));
  values.set('ssl_version', tls?.version ?? '').set('ssl_cipher', tls?.cipher ?? '');
  if (compression) {
    values.set('compression', 'ON');
    values.set('compression_algorithm', compression.name).set('compression_level', `${compression.level}`);
  }
  values.set('last_gtid', state.on(cluster).lastGtid);
  const replaced = leases.binding(cluster)?.unsaved.pins?.has('session_setting', 'pseudo_thread_id');
  return replaced ? values : values.set('pseudo_thread_id', `${client.id}`);
}

/** The marker and the NULL bitmap before the two cells of a binary row. */
const BINARY_HEAD = 2;

/** Passes on rows of a name and a value. */
export class OwnValuesFilter implements MessageListener {
  private readonly assembler = new MessageAssembler(this, Infinity);

  constructor(
    private readonly output: Output,
    private readonly values: ReadonlyMap<string, string>,
    private readonly binary: boolean,
  ) {}

  onPackets(buffer: Buffer, start: number, end: number): void {
    this.assembler.feed(buffer, start, end);
  }

  onMessage(message: Message): void {
    const reader = new Reader(message, HEADER_SIZE + (this.binary ? BINARY_HEAD : 0));
    const value = this.values.get(reader.viewCell()?.toString('latin1').toLowerCase() ?? '');
    const row = value === undefined ? message : Buffer.concat([message.subarray(0, reader.offset), lenencBytes(value)]);
    this.output.addPacket(message[3], row.subarray(HEADER_SIZE));
  }

  onOversize(): void {}
}
