/** The statements prepared on one server connection, for whichever client runs them next. */
import { LRUCache } from 'lru-cache';
import { type Message, message } from '../wire/commands.js';
import { Command } from '../wire/constants.js';
import { u32, u8 } from '../wire/packets.js';

export class ServerStatement {
  /** The parameter types that the server last saw, one character per byte. */
  types: string | undefined = undefined;

  constructor(
    readonly key: string,
    readonly id: number,
  ) {}

  noteTypes(types: string): void {
    this.types = types;
  }
}

/** Bounds the text that the keys hold. */
const MOST_BYTES = 4 << 20;

export class StatementCache {
  /** Made on first use, since it reserves room for its capacity. */
  private entries: LRUCache<string, ServerStatement> | undefined;
  private capacity = 1;

  /** `queue` adds a command to the connection's next write. */
  constructor(private readonly queue: (command: Message) => void) {}

  setCapacity(capacity: number): void {
    this.capacity = capacity;
  }

  get(key: string): ServerStatement | undefined {
    return this.entries?.get(key);
  }

  add(key: string, id: number): ServerStatement {
    const statement = new ServerStatement(key, id);
    this.entries ??= new LRUCache({
      max: this.capacity,
      maxSize: MOST_BYTES,
      sizeCalculation: (_, { length }) => Math.min(length, MOST_BYTES),
      dispose: (evicted, _, reason) => reason !== 'delete' && this.close(evicted),
    });
    this.entries.set(key, statement);
    return statement;
  }

  /** Takes a statement out, still prepared: the caller must `close` it. */
  remove(key: string): ServerStatement | undefined {
    const statement = this.entries?.peek(key);
    this.entries?.delete(key);
    return statement;
  }

  close(statement: ServerStatement): void {
    this.queue(message(u8(Command.STMT_CLOSE), u32(statement.id)));
  }

  closeAll(): void {
    this.entries?.forEach((statement) => this.close(statement));
    this.forget();
  }

  /** After a reset, which has closed them on the server. */
  forget(): void {
    this.entries = undefined;
  }
}
