/** A client's prepared statements, under ids of the proxy's own, and the long data that waits for their executes. */
import type { Limits } from '../../../config/settings.js';
import type { Message } from '../../wire/commands.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { LAST_PREPARED, sendsTypes, STATEMENT_ID_AT, typesAt } from '../../wire/execute.js';
import type { PreparedStatement } from './prepared-statement.js';

const ID_END = STATEMENT_ID_AT + 4;
/** What a piece of long data costs beyond its bytes. */
const OVERHEAD = 256;

const malformed = (): SqlError => new SqlError(Errno.MALFORMED_PACKET, 'HY000', 'Malformed communication packet');
export const wrongArguments = (): SqlError =>
  new SqlError(Errno.WRONG_ARGUMENTS, 'HY000', 'Incorrect arguments to mysqld_stmt_execute');
const tooMany = (message: string): Refusal =>
  new Refusal('too_many_statements', `${message} Close some, or raise the limit.`, {
    errno: Errno.TOO_MANY_STATEMENTS,
    sqlState: '42000',
  });

export class PreparedStatements {
  /** The cost of the long data that waits for executes. */
  longDataBytes = 0;
  private readonly byId = new Map<number, PreparedStatement>();
  private lastId = 0;
  /** The id that `LAST_PREPARED` stands for; 0 after a prepare that failed. */
  private latest = 0;
  private textBytes = 0;
  private longData: Map<PreparedStatement, Message[] | 'too_much'> | undefined = undefined;

  forgetLatest(): void {
    this.latest = 0;
  }

  /** The refusal, if there is no room for one more. */
  guardLimits({ sql }: PreparedStatement, limits: Limits): Refusal | undefined {
    if (this.byId.size >= limits.prepared_statements)
      return tooMany(`this client has ${this.byId.size} prepared statements, which is limits.prepared_statements.`);
    if (this.textBytes + sql.length <= limits.saved_state) return undefined;
    return tooMany(`this client's prepared statements would exceed limits.saved_state (${limits.saved_state} bytes).`);
  }

  /** Returns its id. */
  add(prepared: PreparedStatement): number {
    do this.lastId = (this.lastId % (LAST_PREPARED - 1)) + 1;
    while (this.byId.has(this.lastId));
    this.byId.set(this.lastId, prepared);
    this.textBytes += prepared.sql.length;
    return (this.latest = this.lastId);
  }

  /** The statement that a COM_STMT_… message names. Throws the error for the client. */
  get(message: Message, command: string): PreparedStatement {
    if (message.length < ID_END) throw malformed();
    const id = this.idOf(message);
    const prepared = this.byId.get(id);
    if (prepared) return prepared;
    const text = `Unknown prepared statement handler (${id}) given to ${command}`;
    throw new SqlError(Errno.UNKNOWN_STATEMENT, 'HY000', text);
  }

  /** Takes an execute's types, and returns its long data. Throws the error for the client. */
  bind(prepared: PreparedStatement, message: Message, limits: Limits): readonly Message[] | undefined {
    const longData = this.takeLongData(prepared);
    if (longData === 'too_much') {
      const text = `this client has sent more long data than limits.long_data (${limits.long_data} bytes). Send less, or raise the limit.`;
      throw new Refusal('long_data_too_large', text, { errno: Errno.PACKET_TOO_LARGE });
    }
    const count = prepared.parameterCount;
    const start = count > 0 ? typesAt(message, count) : ID_END + 2;
    const typed = count > 0 && sendsTypes(message, count);
    if (message.length < start + (typed ? 2 * count : 0)) throw malformed();
    if (typed) prepared.readTypes(message, start);
    // The server's copy may have another client's types.
    if (count > 0 && prepared.types === undefined) throw wrongArguments();
    return longData;
  }

  addLongData(message: Message, limits: Limits): void {
    const prepared = message.length >= ID_END + 2 ? this.byId.get(this.idOf(message)) : undefined;
    const pieces = prepared && (this.longData?.get(prepared) ?? []);
    if (!prepared || !Array.isArray(pieces)) return;
    pieces.push(message);
    (this.longData ??= new Map()).set(prepared, pieces);
    this.longDataBytes += message.length + OVERHEAD;
    if (this.longDataBytes <= limits.long_data) return;
    // This command has no reply, so the error waits for the execute.
    this.takeLongData(prepared);
    this.longData.set(prepared, 'too_much');
  }

  reset(message: Message): PreparedStatement {
    const prepared = this.get(message, 'mysqld_stmt_reset');
    this.takeLongData(prepared);
    return prepared;
  }

  remove(message: Message): PreparedStatement | undefined {
    const id = message.length >= ID_END ? this.idOf(message) : 0;
    const prepared = this.byId.get(id);
    if (prepared === undefined) return undefined;
    this.takeLongData(prepared);
    this.byId.delete(id);
    this.textBytes -= prepared.sql.length;
    return prepared;
  }

  idOf(message: Message): number {
    const id = message.readUInt32LE(STATEMENT_ID_AT);
    return id === LAST_PREPARED && this.latest !== 0 ? this.latest : id;
  }

  private takeLongData(prepared: PreparedStatement): Message[] | 'too_much' | undefined {
    const pieces = this.longData?.get(prepared);
    this.longData?.delete(prepared);
    if (Array.isArray(pieces)) for (const piece of pieces) this.longDataBytes -= piece.length + OVERHEAD;
    return pieces;
  }
}
