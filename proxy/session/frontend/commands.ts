/** What the protocol's commands mean to a session. */
import { guardCopy, MAX_NAME_BYTES, nameTooLong } from '../../sql/bounds.js';
import type { Scanned } from '../../sql/facts.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import { hasLongText, readLongText } from '../../threads/readers.js';
import { type Message, SQL_AT } from '../../wire/commands.js';
import { Capability, Command, HEADER_SIZE } from '../../wire/constants.js';
import { Errno, Refusal, SqlError, UNSUPPORTED } from '../../wire/errors.js';
import { okPayload } from '../../wire/packets.js';
import { Reader } from '../../wire/reader.js';
import { useSql } from '../local/schemas.js';
import type { Session } from '../session.js';
import { PreparedStatement } from '../state/prepared-statement.js';
import { queryMessage, Statement } from '../state/statement.js';
import { waitForTurn } from './turns.js';

/** Commands without SQL are treated like a statement that has the same needs and effects. */
const STAND_INS: Partial<Record<number, string>> = {
  [Command.FIELD_LIST]: 'SHOW TABLES',
  [Command.STATISTICS]: 'SHOW STATUS',
  [Command.DEBUG]: 'SHOW STATUS',
  [Command.REFRESH]: 'FLUSH PRIVILEGES',
};

const unknownCommand = (): SqlError => new SqlError(Errno.UNKNOWN_COMMAND, '08S01', 'Unknown command');

const noReplication = (): Refusal =>
  new Refusal(
    'replication',
    'this address is a proxy, which has no binary log and does not relay one. Connect the replica or the binlog reader to a server directly.',
    UNSUPPORTED,
  );

/** A shorter command costs little, and never waits for its turn. */
const SHORT_COMMAND = 1024;

type Read = () => Statement | undefined;

/**
 * Absent if the command may begin at once. Otherwise it must wait for a thread to read it or for its turn, and then
 * gives what to call in place of `statementOf`. The message must not be used meanwhile.
 */
export function deferred(session: Session, message: Message): Promise<Read> | undefined {
  if (message.length <= SHORT_COMMAND) return undefined;
  const command = message[HEADER_SIZE];
  if ((command === Command.QUERY || command === Command.STMT_PREPARE) && hasLongText(message))
    return defer(session, (signal) => readLong(session, message, signal));
  const turn = waitForTurn();
  return turn && defer(session, () => turn.then(() => () => statementOf(session, message)));
}

function defer(session: Session, wait: (signal: AbortSignal) => Promise<Read>): Promise<Read> {
  const controller = new AbortController();
  const { signal } = controller;
  session.noteDeferral({ since: performance.now(), interrupt: (error) => controller.abort(error) });
  const waited = wait(signal).catch((error: Error) => () => {
    throw error;
  });
  return waited.then((read) => () => {
    session.noteDeferral(undefined);
    // Even an execute that does not run leaves its types and uses up its long data. Other commands have no reply.
    const statement = read();
    if (statement) signal.throwIfAborted();
    return statement;
  });
}

async function readLong(session: Session, given: Message, signal: AbortSignal): Promise<Read> {
  if (given[HEADER_SIZE] === Command.STMT_PREPARE) {
    session.statements.forgetLatest();
    guardCopy(given);
  }
  const [message, scanned] = await readLongText(given, session.state, session.context.settings, signal);
  return () => statementOf(session, message, scanned);
}

/** The statement that a command stands for. One that needs no server is done here and now. Throws the error for the client. */
export function statementOf(session: Session, message: Message, scanned?: Scanned): Statement | undefined {
  const { state, leases } = session;
  const { router, settings } = session.context;
  const command = message[HEADER_SIZE];
  switch (command) {
    case Command.QUERY:
      return new Statement(state, router, message, scanned);
    case Command.STMT_EXECUTE:
    case Command.STMT_BULK_EXECUTE: {
      const prepared = session.statements.get(message, 'mysqld_stmt_execute');
      leases.closeCursor(prepared);
      const longData = session.statements.bind(prepared, message, settings.limits);
      return new Statement(state, router, message, prepared, longData);
    }
    case Command.STMT_PREPARE:
      session.statements.forgetLatest();
      return new Statement(state, router, message, new PreparedStatement(state, message, scanned));
    case Command.STMT_FETCH: {
      const prepared = session.statements.get(message, 'mysqld_stmt_fetch');
      const route = leases.withCursor(prepared)?.cursors?.get(prepared)?.route;
      if (route) return new Statement(state, router, message, prepared, undefined, { route, detached: true });
      const id = session.statements.idOf(message);
      throw new SqlError(Errno.NO_OPEN_CURSOR, 'HY000', `The statement (${id}) has no open cursor`);
    }
    case Command.INIT_DB:
      if (message.length > MAX_NAME_BYTES) throw nameTooLong();
      return new Statement(state, router, queryMessage(useSql(message.subarray(SQL_AT), state.mode.charset)));
    case Command.PROCESS_INFO:
      return new Statement(state, router, queryMessage('SHOW PROCESSLIST'));
    case Command.PROCESS_KILL:
      if (message.length < SQL_AT + 4) throw unknownCommand();
      return new Statement(state, router, queryMessage(`KILL ${message.readUInt32LE(SQL_AT)}`));
    case Command.BINLOG_DUMP:
    case Command.BINLOG_DUMP_GTID:
    case Command.REGISTER_SLAVE:
      throw noReplication();
    case Command.STMT_SEND_LONG_DATA:
      return void session.statements.addLongData(message, settings.limits);
    case Command.STMT_CLOSE:
      return leases.closeCursor(session.statements.remove(message));
    case Command.STMT_RESET:
    case Command.PING:
      if (command === Command.STMT_RESET) leases.closeCursor(session.statements.reset(message));
      state.diagnostics.noteRowCount(0);
      return void session.client.link.send(message[3] + 1, okPayload(session.status));
  }
  const text = STAND_INS[command];
  if (text === undefined) throw unknownCommand();
  const sharded = command === Command.FIELD_LIST && Object.hasOwn(settings.shards, state.schema ?? '');
  const sql = sharded ? showColumns(message, state.mode.charset) : Buffer.from(text);
  return new Statement(state, router, message, scan(sql, 0, sql.length, state.mode));
}

/** For COM_FIELD_LIST, whose table may be on one shard alone. */
function showColumns(message: Message, charset: string): Buffer {
  const table = new Reader(message, SQL_AT, Math.min(message.length, MAX_NAME_BYTES)).viewTerminated();
  return Buffer.concat([Buffer.from('SHOW COLUMNS FROM '), quoteName(table, charset)]);
}

/** Multiple statements are part of a connection's profile, so only those that the session has now are changed. */
export async function setOption(session: Session, message: Message): Promise<void> {
  const { state } = session;
  const { link } = session.client;
  const option = message.length >= SQL_AT + 2 ? message.readUInt16LE(SQL_AT) : -1;
  if (option !== 0 && option !== 1) return link.sendError(message[3] + 1, unknownCommand());
  const others = state.capabilities & ~Capability.MULTI_STATEMENTS;
  state.setOptions({ capabilities: others | (option === 0 ? Capability.MULTI_STATEMENTS : 0) });
  for (const lease of session.leases.all) {
    if (!(await lease.reclaim())) continue;
    const { connection } = lease;
    const body = message.subarray(SQL_AT);
    await lease.use(() => connection.command(Command.SET_OPTION, body)).catch(() => connection.close());
    connection.note({ profile: lease.clusterState.profile });
    lease.rest();
  }
  link.send(message[3] + 1, link.end(session.status));
}
