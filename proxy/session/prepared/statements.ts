/** A client's prepared statements, under ids of the proxy's own, and the commands that act on them. */
import { scan } from '../../sql/scan.js';
import type { Message } from '../../wire/commands.js';
import { MariaCapability } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { LAST_PREPARED, sendsTypes, STATEMENT_ID_AT, typesAt } from '../../wire/execute.js';
import { Expect } from '../../wire/reply.js';
import { withExtendedMetadata } from '../../wire/results.js';
import type { Client } from '../client.js';
import { Job, SQL_AT } from '../statement/job.js';
import { noteLocalReply, replaceWarnings } from '../state/learn.js';
import { Left } from '../state/left.js';
import { use } from '../statement/placement.js';
import { prepareOn } from './prepare.js';
import { PreparedStatement } from './prepared-statement.js';
import { restoreState } from '../state/restore.js';
import { withLease } from '../statement/runner.js';

const ID_END = STATEMENT_ID_AT + 4;
/** What a statement or a piece of long data costs beyond its bytes. */
const OVERHEAD = 256;

const malformed = (): SqlError => new SqlError(Errno.MALFORMED_PACKET, 'HY000', 'Malformed communication packet');
const tooMany = (message: string): Refusal =>
  new Refusal('too_many_statements', `${message} Close some, or raise the limit.`, {
    errno: Errno.TOO_MANY_STATEMENTS,
    sqlState: '42000',
  });

export class Statements {
  private readonly byId = new Map<number, PreparedStatement>();
  private lastId = 0;
  /** The id that `LAST_PREPARED` stands for; 0 after a prepare that failed. */
  private latest = 0;
  private textBytes = 0;
  private longDataBytes = 0;

  constructor(private readonly client: Client) {}

  /** A job for COM_STMT_PREPARE. */
  forPrepare(message: Message): Job {
    const { client } = this;
    const scanned = scan(message, SQL_AT, message.length, client.mode);
    const job = new Job(client, message, scanned);
    this.latest = 0;
    job.detached = true;
    job.prepared = new PreparedStatement(client, message.toString('latin1', SQL_AT), scanned);
    return job;
  }

  /** A server always prepares it afresh, so that the client gets today's columns and errors. */
  async prepare(job: Job, prepared: PreparedStatement): Promise<void> {
    const { client } = this;
    const { limits } = client.context.settings;
    if (this.byId.size >= limits.prepared_statements)
      throw tooMany(`this client has ${this.byId.size} prepared statements, which is limits.prepared_statements.`);
    if (this.textBytes + prepared.sql.length > limits.saved_state) {
      throw tooMany(`this client's prepared statements would exceed limits.saved_state (${limits.saved_state} bytes).`);
    }
    const [answer, lease] = await withLease(job, async (lease) => {
      await restoreState(job, lease);
      return [await prepareOn(job, lease), lease] as const;
    });
    const head = answer.prepared ?? Buffer.alloc(12);
    noteLocalReply(client, client.rowCount, true);
    if (job.facts.usesTables || head.readUInt16LE(10) > 0) replaceWarnings(client);
    if (head.readUInt16LE(10) > 0) lease.unsaved |= Left.WARNINGS;
    lease.rest();

    do this.lastId = (this.lastId % (LAST_PREPARED - 1)) + 1;
    while (this.byId.has(this.lastId));
    this.byId.set((this.latest = this.lastId), prepared);
    this.textBytes += prepared.sql.length;
    head.writeUInt32LE(this.lastId, 1);
    const count = (prepared.parameterCount = head.readUInt16LE(7));
    const extend = client.mariaCapabilities & ~lease.connection.mariaCapabilities & MariaCapability.EXTENDED_METADATA;
    const columns = extend ? answer.columns.map(withExtendedMetadata) : answer.columns;
    const { link } = client.host;
    const groups = [columns.slice(0, count), columns.slice(count)].flatMap((group) =>
      link.definitions(group, client.status),
    );
    [head, ...groups].forEach((payload, i) => link.output.addPacket(job.sequence + i, payload));
    link.output.flush();
  }

  /** A job for COM_STMT_EXECUTE or COM_STMT_BULK_EXECUTE. Throws the error for the client. */
  forExecute(message: Message): Job {
    const prepared = this.get(message, 'mysqld_stmt_execute');
    const { longData, overflowed, parameterCount: count } = prepared;
    if (longData || overflowed) this.dropLongData(prepared);
    prepared.closeCursor();
    if (overflowed) {
      const text = `this client has sent more long data than limits.long_data (${this.client.context.settings.limits.long_data} bytes). Send less, or raise the limit.`;
      throw new Refusal('long_data_too_large', text, { errno: Errno.PACKET_TOO_LARGE });
    }
    if (message.length < (count > 0 ? typesAt(message, count) : ID_END + 2)) throw malformed();
    if (count > 0 && sendsTypes(message, count)) prepared.types = typesOf(message, count, prepared.types);
    // The server's copy may have another client's types.
    if (count > 0 && prepared.types === undefined)
      throw new SqlError(Errno.WRONG_ARGUMENTS, 'HY000', 'Incorrect arguments to mysqld_stmt_execute');
    const job = new Job(this.client, message, prepared);
    job.prepared = prepared;
    job.longData = longData;
    return job;
  }

  /** A job for COM_STMT_FETCH, already on its cursor's connection. */
  forFetch(message: Message): Job {
    const prepared = this.get(message, 'mysqld_stmt_fetch');
    const { cursor } = prepared;
    if (!cursor?.lease.claim()) {
      throw new SqlError(Errno.NO_OPEN_CURSOR, 'HY000', `The statement (${this.idOf(message)}) has no open cursor`);
    }
    const job = new Job(this.client, message, prepared);
    message.writeUInt32LE(cursor.statement.id, STATEMENT_ID_AT);
    job.prepared = prepared;
    job.expect = Expect.ROWS;
    job.detached = true;
    job.route = cursor.route;
    use(job, cursor.lease, cursor.route.reason);
    return job;
  }

  addLongData(message: Message): void {
    const prepared = message.length >= ID_END + 2 ? this.byId.get(this.idOf(message)) : undefined;
    if (prepared === undefined || prepared.overflowed) return;
    (prepared.longData ??= []).push(message);
    this.longDataBytes += message.length + OVERHEAD;
    if (this.longDataBytes <= this.client.context.settings.limits.long_data) return;
    // This command has no reply, so the error waits for the execute.
    this.dropLongData(prepared);
    prepared.overflowed = true;
  }

  reset(message: Message): void {
    const prepared = this.get(message, 'mysqld_stmt_reset');
    this.dropLongData(prepared);
    prepared.closeCursor();
  }

  close(message: Message): void {
    const id = message.length >= ID_END ? this.idOf(message) : 0;
    const prepared = this.byId.get(id);
    if (prepared === undefined) return;
    this.reset(message);
    this.byId.delete(id);
    this.textBytes -= prepared.sql.length;
  }

  private idOf(message: Message): number {
    const id = message.readUInt32LE(STATEMENT_ID_AT);
    return id === LAST_PREPARED && this.latest !== 0 ? this.latest : id;
  }

  private get(message: Message, command: string): PreparedStatement {
    if (message.length < ID_END) throw malformed();
    const id = this.idOf(message);
    const prepared = this.byId.get(id);
    if (prepared) return prepared;
    throw new SqlError(
      Errno.UNKNOWN_STATEMENT,
      'HY000',
      `Unknown prepared statement handler (${id}) given to ${command}`,
    );
  }

  private dropLongData(prepared: PreparedStatement): void {
    for (const piece of prepared.longData ?? []) this.longDataBytes -= piece.length + OVERHEAD;
    prepared.longData = undefined;
    prepared.overflowed = false;
  }
}

/** The types in an execute; `known` itself if they are the same, which they nearly always are. */
function typesOf(message: Message, count: number, known: string | undefined): string {
  const start = typesAt(message, count);
  const end = start + 2 * count;
  if (end > message.length) throw malformed();
  let at = start;
  while (known !== undefined && at < end && message[at] === known.charCodeAt(at - start)) at++;
  return at === end && known !== undefined ? known : message.toString('latin1', start, end);
}
