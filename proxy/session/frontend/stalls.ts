/** The end of a client that holds a part of `limits.buffered_bytes` and does not get on. */
import { Refusal } from '../../wire/errors.js';
import type { Session } from '../session.js';

/** The servers' default for `net_read_timeout`, in seconds. A client may lower it but not raise it, as others wait. */
const LONGEST_STALL = 30;
/** The error of a server whose client stops sending. */
const NET_READ_TIMEOUT = 1159;

export const patienceOf = (session: Session | undefined): number =>
  1000 * Math.min(LONGEST_STALL, Number(session?.state.variables.get('net_read_timeout') ?? LONGEST_STALL));

export function stalled(what: 'sending' | 'reading', bytes: number, patience: number): Refusal {
  const cure = what === 'sending' ? 'Send a command, or long data and its execute, without a pause' : 'Read sooner';
  const message = `the client held ${bytes} bytes of limits.buffered_bytes, which was used up, and fell ${patience} ms behind in ${what}. ${cure}, or raise the limit.`;
  return new Refusal('client_stalled', message, { errno: NET_READ_TIMEOUT, sqlState: '08S01' });
}
