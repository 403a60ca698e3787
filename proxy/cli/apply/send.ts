/** Sends one statement of a script, and drops its rows as they come. */
import type { Connection } from '../../backend/connection.js';
import { message } from '../../wire/commands.js';
import { Command } from '../../wire/constants.js';
import { ProtocolError, type SqlError } from '../../wire/errors.js';
import { parseError, u8 } from '../../wire/packets.js';
import { Expect, ReplyWalker } from '../../wire/reply.js';

const ignore = (): void => {};

/** Resolves with its insert id, or 0. Rejects with the server's SqlError, or with ConnectionLost. */
export function send(connection: Connection, sql: Buffer): Promise<number> {
  return new Promise((resolve, reject) => {
    let error: SqlError | undefined;
    let insertId = 0;
    const walker = new ReplyWalker({
      onOk(ok) {
        connection.learn(ok);
        insertId ||= ok.insertId;
      },
      onError: (buffer, start, end) => (error = parseError(buffer, start, end)),
      onFileRequest() {
        throw new ProtocolError('the server asked for a file');
      },
      onPackets: ignore,
      onColumn: ignore,
      onDefinitionsEnd: ignore,
      onPrepared: ignore,
    });
    walker.begin(Expect.RESULTS, 1);
    const onDone = (): void => (error ? reject(error) : resolve(insertId));
    connection.send(message(u8(Command.QUERY), sql), { walker, onDone, onLost: reject, onChunkEnd: ignore });
  });
}
