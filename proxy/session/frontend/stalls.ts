/** The end of a client that holds a part of `limits.buffered_bytes` and does not get on. */
import { Refusal } from '../../wire/errors.js';
import type { Direction } from '../client/account.js';
import type { Session } from '../session.js';

/** The servers' variables, and their defaults in seconds. A client may lower them but not raise them, as others wait. */
const TIMEOUTS = {
  sending: { variable: 'net_read_timeout', longest: 30 },
  reading: { variable: 'net_write_timeout', longest: 60 },
};
/** The error of a server whose client stops sending. */
const NET_READ_TIMEOUT = 1159;

export function patienceOf(session: Session | undefined, direction: Direction): number {
  const { variable, longest } = TIMEOUTS[direction];
  return 1000 * Math.min(longest, Number(session?.state.variables.get(variable) ?? longest));
}

export function stalled(direction: Direction, bytes: number, patience: number): Refusal {
  const cure =
    direction === 'sending' ? 'Send a command, or long data and its execute, without a pause' : 'Read sooner';
  const message = `the client held ${bytes} bytes of limits.buffered_bytes, which was used up, and fell ${patience} ms behind in ${direction}. ${cure}, or raise the limit.`;
  return new Refusal('client_stalled', message, { errno: NET_READ_TIMEOUT, sqlState: '08S01' });
}
