/** Replies that the proxy makes itself. */
import { MariaCapability, Status } from '../../wire/constants.js';
import { okPayload } from '../../wire/packets.js';
import { binaryRow, columnDefinition, textRow } from '../../wire/results.js';
import type { Job } from '../statement/job.js';
import { noteLocalReply } from '../state/learn.js';

/** What has become of a statement that the proxy looked at: answered, or to be sent to a server after all. */
export type Handled = 'answered' | 'forward';
export type Handling = Handled | Promise<Handled>;

/** One OK for each statement. */
export function replyOk({ client, sequence, facts }: Job): 'answered' {
  const { link } = client.host;
  const last = Math.max(0, facts.kinds.length - 1);
  noteLocalReply(client, 0, true);
  for (let i = 0; i < last; i++) link.output.addPacket(sequence + i, okPayload(client.status | Status.MORE_RESULTS));
  link.send(sequence + last, okPayload(client.status));
  return 'answered';
}

/** For a prepared statement, all cells must be text. */
export function replyRows(
  job: Job,
  names: readonly string[],
  rows: readonly (readonly (string | number | null)[])[],
): 'answered' {
  const { client } = job;
  const extended = (client.mariaCapabilities & MariaCapability.EXTENDED_METADATA) !== 0;
  const isNumeric = (i: number): boolean => rows.some((row) => typeof row[i] === 'number');
  const columns = names.map((name, i) => columnDefinition(name, isNumeric(i), extended));
  const encode = job.executes
    ? (row: (typeof rows)[number]) => binaryRow(row.map((cell) => Buffer.from(`${cell}`)))
    : textRow;
  noteLocalReply(client, -1, true);
  client.host.link.sendResult(job.sequence, columns, rows.map(encode), client.status);
  return 'answered';
}
