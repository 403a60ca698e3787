/** What each of the protocol's commands does. */
import { quoteName } from '../sql/quote.js';
import { scan } from '../sql/scan.js';
import { countError } from '../telemetry/counters.js';
import type { Message } from '../wire/commands.js';
import { Capability, Command, HEADER_SIZE } from '../wire/constants.js';
import { Errno, ProtocolError, Refusal, SqlError } from '../wire/errors.js';
import { okPayload } from '../wire/packets.js';
import { Expect } from '../wire/reply.js';
import { routeTo } from './local/ask.js';
import type { Client } from './client.js';
import { fail } from './statement/conclude.js';
import { intercept } from './statement/intercept.js';
import { Job, SQL_AT } from './statement/job.js';
import { noteLocalReply } from './state/learn.js';
import type { Handled, Handling } from './local/replies.js';
import { run, send } from './statement/runner.js';
import type { Session } from './session.js';

/** Commands without SQL are treated like a statement that has the same needs and effects. */
const STAND_INS: Partial<Record<number, [string, Expect]>> = {
  [Command.FIELD_LIST]: ['SHOW TABLES', Expect.ROWS],
  [Command.STATISTICS]: ['SHOW STATUS', Expect.TEXT],
  [Command.PROCESS_INFO]: ['SHOW PROCESSLIST', Expect.RESULTS],
  [Command.DEBUG]: ['SHOW STATUS', Expect.RESULTS],
  [Command.REFRESH]: ['FLUSH PRIVILEGES', Expect.RESULTS],
};

const unknownCommand = (): SqlError => new SqlError(Errno.UNKNOWN_COMMAND, '08S01', 'Unknown command');

/** The session is busy until its `finish` is called, now or later. */
export function dispatch(session: Session, client: Client, message: Message): void {
  try {
    const job = jobFor(session, client, message);
    if (job === undefined) return;
    session.job = job;
    start(job);
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    countError('client', error instanceof Refusal ? error.code : error.errno);
    noteLocalReply(client, -1, true, error);
    session.link.sendError(message[3] + 1, error);
    session.finish();
  }
}

/** Commands that need no job are dealt with here and now. */
function jobFor(session: Session, client: Client, message: Message): Job | undefined {
  const command = message[HEADER_SIZE];
  const sequence = message[3] + 1;
  switch (command) {
    case Command.QUERY:
      return Job.ofText(client, message);
    case Command.STMT_EXECUTE:
    case Command.STMT_BULK_EXECUTE:
      return client.statements.forExecute(message);
    case Command.STMT_PREPARE:
      return client.statements.forPrepare(message);
    case Command.STMT_FETCH:
      return client.statements.forFetch(message);
    case Command.INIT_DB:
      return Job.of(
        client,
        Buffer.concat([Buffer.from('USE '), quoteName(message.subarray(SQL_AT), client.mode.charset)]),
      );
    case Command.PROCESS_KILL:
      if (message.length < SQL_AT + 4) throw unknownCommand();
      return Job.of(client, `KILL ${message.readUInt32LE(SQL_AT)}`);
    case Command.QUIT:
      void session.close();
      break;
    case Command.STMT_SEND_LONG_DATA:
      client.statements.addLongData(message);
      break;
    case Command.STMT_CLOSE:
      client.statements.close(message);
      break;
    case Command.STMT_RESET:
    case Command.PING:
      if (command === Command.STMT_RESET) client.statements.reset(message);
      noteLocalReply(client, 0, false);
      session.link.send(sequence, okPayload(client.status));
      break;
    case Command.SET_OPTION:
      return void session.perform(setOption(client, message));
    case Command.RESET_CONNECTION:
      return void session.perform(session.reset(sequence));
    case Command.CHANGE_USER:
      return void session.perform(session.changeUser(message));
    default:
      return standIn(client, message);
  }
  session.finish();
  return undefined;
}

function standIn(client: Client, message: Message): Job {
  const [sql, expect] = STAND_INS[message[HEADER_SIZE]] ?? [];
  if (sql === undefined || expect === undefined) throw unknownCommand();
  const job = new Job(client, message, scan(Buffer.from(sql), 0, sql.length, client.mode));
  job.expect = expect;
  job.detached = !job.facts.commitsImplicitly;
  return job;
}

function start(job: Job): void {
  const { client, command, prepared, connection } = job;
  try {
    if (command === Command.STMT_FETCH && connection) send((client.running = job), connection);
    else if (command === Command.STMT_PREPARE && prepared) proceed(job, prepare(job, prepared));
    else proceed(job, intercept(job));
  } catch (error) {
    fail(
      job,
      error instanceof ProtocolError
        ? new SqlError(Errno.WRONG_ARGUMENTS, 'HY000', 'Incorrect arguments to mysqld_stmt_execute')
        : (error as Error),
    );
  }
}

function proceed(job: Job, handling: Handling): void {
  if (handling === 'forward') run(job);
  else if (handling === 'answered') job.client.host.finish(job);
  else handling.then((next) => proceed(job, next)).catch((error: Error) => fail(job, error));
}

async function prepare(job: Job, prepared: NonNullable<Job['prepared']>): Promise<Handled> {
  const { client } = job;
  const route = client.context.router.route(job, client);
  if (route.type === 'refused') throw route.refusal;
  job.route = route.type === 'one' ? route : routeTo(route.targets[0], 'write');
  client.running = job;
  await client.statements.prepare(job, prepared);
  client.running = undefined;
  return 'answered';
}

/** Multiple statements are part of a connection's profile, so only those that the client has now are changed. */
async function setOption(client: Client, message: Message): Promise<void> {
  const { link } = client.host;
  const sequence = message[3] + 1;
  const option = message.length >= SQL_AT + 2 ? message.readUInt16LE(SQL_AT) : -1;
  if (option !== 0 && option !== 1) return link.sendError(sequence, unknownCommand());
  client.capabilities =
    (client.capabilities & ~Capability.MULTI_STATEMENTS) | (option === 0 ? Capability.MULTI_STATEMENTS : 0);
  client.renewProfiles();
  for (const lease of client.leases.all) {
    if (!(await lease.reclaim())) continue;
    const { connection, seat } = lease;
    try {
      await lease.save(0);
      await connection.command(Command.SET_OPTION, message.subarray(SQL_AT));
      connection.profile = seat.profile;
    } catch {
      connection.close();
    }
    lease.rest();
  }
  link.send(sequence, link.end(client.status));
}
