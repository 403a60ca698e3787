/** The statements prepared on one server connection, for whichever client runs them next. */
import { message } from '../wire/commands.js';
import { Command } from '../wire/constants.js';
import { u32, u8 } from '../wire/packets.js';
import type { Connection } from './connection.js';

export interface ServerStatement {
  readonly id: number;
  /** The parameter types that the server last saw, one character per byte. */
  types: string | undefined;
  lastUse: number;
}

/** Bounds the text that the keys hold. */
const MOST_BYTES = 4 << 20;

export class StatementCache {
  capacity = 1;
  private readonly entries = new Map<string, ServerStatement>();
  private bytes = 0;
  private uses = 0;

  constructor(private readonly connection: Connection) {}

  get(key: string): ServerStatement | undefined {
    const statement = this.entries.get(key);
    if (statement) statement.lastUse = ++this.uses;
    return statement;
  }

  add(key: string, id: number): ServerStatement {
    this.evict(key);
    while (this.entries.size > 0 && (this.entries.size >= this.capacity || this.bytes + key.length > MOST_BYTES)) {
      this.evict([...this.entries].reduce((a, b) => (a[1].lastUse < b[1].lastUse ? a : b))[0]);
    }
    const statement = { id, types: undefined, lastUse: ++this.uses };
    this.entries.set(key, statement);
    this.bytes += key.length;
    return statement;
  }

  /** Takes a statement out, still prepared: the caller must `close` it. */
  remove(key: string): ServerStatement | undefined {
    const statement = this.entries.get(key);
    if (this.entries.delete(key)) this.bytes -= key.length;
    return statement;
  }

  /** The command goes out with the connection's next write. */
  close(statement: ServerStatement): void {
    this.connection.queue(message(u8(Command.STMT_CLOSE), u32(statement.id)));
  }

  closeAll(): void {
    for (const key of this.entries.keys()) this.evict(key);
  }

  /** After a reset, which has closed them on the server. */
  forget(): void {
    this.entries.clear();
    this.bytes = 0;
  }

  private evict(key: string): void {
    const statement = this.remove(key);
    if (statement) this.close(statement);
  }
}
