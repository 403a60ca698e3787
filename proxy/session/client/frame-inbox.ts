/**
 * The inbox of a client that compresses. A server numbers its reply after the command's last frame, whatever the packets
 * in it said, so a message gets that frame's number. No frame is begun while bytes of an earlier one are uncut.
 */
import type { Message } from '../../wire/commands.js';
import type { Refusal } from '../../wire/errors.js';
import type { FrameInput } from './frame-input.js';
import { Inbox, Unreadable } from './inbox.js';

export class FrameInbox extends Inbox {
  private badFrame: Unreadable | undefined = undefined;

  constructor(
    packetSize: number,
    private readonly input: Pick<FrameInput, 'number' | 'held' | 'expected'>,
  ) {
    super(packetSize);
  }

  override get bytes(): number {
    return super.bytes + this.input.held;
  }

  override get expected(): number {
    return super.expected + this.input.expected;
  }

  override get sequence(): number | undefined {
    return super.sequence === undefined ? undefined : this.input.number;
  }

  addBadFrame(refusal: Refusal): void {
    this.onMessage((this.badFrame = new Unreadable(this.input.number, refusal)));
  }

  /** A bad frame stays, so that the connection ends even if an exchange that can fail by itself has met it first. */
  override shift(): Message | Unreadable | undefined {
    const next = super.shift();
    if (next && next === this.badFrame) this.onMessage(next);
    return next;
  }

  override onMessage(message: Message | Unreadable): void {
    if (!(message instanceof Unreadable)) message[3] = this.input.number;
    super.onMessage(message);
  }

  override onOversize(): void {
    super.onOversize(this.input.number);
  }
}
