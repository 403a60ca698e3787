/** A channel to a client that uses the compressed protocol. Its listener sees packets, as on any other. */
import type { Socket } from 'node:net';
import { Channel, type ChannelListener, type Transport } from '../../backend/channel.js';
import type { Codec } from '../../wire/codecs.js';
import { FrameInput, type InputListener } from './frame-input.js';
import { FrameOutput, type OutputListener } from './frame-output.js';

export interface CompressedListener extends ChannelListener, InputListener, Pick<OutputListener, 'hasRoomFor'> {
  /** Here it is called whenever `unsent` may have grown. */
  onCongested(): void;
}

/** At a close, frames that wait have this long to go out compressed. A slow client could not take them otherwise. */
const TIME_TO_COMPRESS = 1000;

export class CompressedChannel implements Transport, ChannelListener, OutputListener {
  readonly input: FrameInput;
  private readonly output: FrameOutput;
  private readonly channel: Channel;
  /** The packet that ends the login is the last one outside a frame. All that the client sends by now is in frames. */
  private phase: 'login' | 'framed' | 'closing' | 'closed' = 'login';

  constructor(
    socket: Socket,
    codec: Codec,
    private readonly listener: CompressedListener,
    readSize: number,
  ) {
    this.channel = new Channel(socket, this, readSize);
    this.output = new FrameOutput(this.channel, codec, this);
    this.input = new FrameInput(this.channel, codec, this.output, listener);
  }

  get paused(): boolean {
    return this.input.paused;
  }

  get congested(): boolean {
    return this.output.congested;
  }

  /** What the socket has counts only while that is congested, since no `onDrain` would take it back otherwise. */
  get unsent(): number {
    return this.output.held + (this.channel.congested ? this.channel.unsent : 0);
  }

  completeLogin(): void {
    if (this.phase === 'login') this.phase = 'framed';
  }

  /** The next frame gets this number. */
  numberFrom(number: number): void {
    this.output.numberFrom(number);
  }

  write(buffer: Buffer, start = 0, end = buffer.length): void {
    if (this.phase === 'login') this.channel.write(buffer, start, end);
    else this.writeKept([Buffer.from(buffer.subarray(start, end))]);
  }

  writeKept(parts: readonly Buffer[]): void {
    if (this.phase === 'closing' || this.phase === 'closed') return;
    for (const part of parts) this.output.add(part);
    this.listener.onCongested();
  }

  setPaused(paused: boolean): void {
    this.input.setPaused(paused);
  }

  probe(): void {
    this.channel.probe();
  }

  end(): void {
    this.input.stop();
    if (!this.output.waiting) return this.endNow();
    this.phase = 'closing';
    setTimeout(() => this.phase === 'closing' && this.endNow(), TIME_TO_COMPRESS).unref();
  }

  hasRoomFor(bytes: number): boolean {
    return this.listener.hasRoomFor(bytes);
  }

  onBytes(buffer: Buffer, length: number): void {
    this.input.add(buffer.subarray(0, length));
  }

  onCongested(): void {
    this.listener.onCongested();
  }

  onDrain(): void {
    this.output.flush();
    this.onProgress();
  }

  onProgress(): void {
    if (this.phase === 'closing' && !this.output.waiting) this.endNow();
    else if (this.congested) this.listener.onCongested();
    else this.listener.onDrain();
  }

  onClose(error: Error | undefined): void {
    this.phase = 'closed';
    this.input.stop();
    this.output.discard();
    this.listener.onClose(error);
  }

  private endNow(): void {
    this.phase = 'closed';
    this.output.finish();
    this.channel.end();
  }
}
