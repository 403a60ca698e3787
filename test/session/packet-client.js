// A client that sends commands as bytes and returns replies as packets, sequence numbers included.
import { Capability, Command, MariaCapability } from '../../dist/proxy/wire/constants.js';
import { frame, u32, u8 } from '../../dist/proxy/wire/packets.js';
import { RawClient, TERMS } from './login/raw-client.js';

const NO_STATEMENT = 0x7ffffff0;
const EXTRA = Capability.PS_MULTI_RESULTS | Capability.MULTI_STATEMENTS | Capability.LOCAL_FILES;

export const command = (code, ...parts) => Buffer.concat([u8(code), ...parts.map((part) => Buffer.from(part))]);
export const query = (sql) => command(Command.QUERY, sql);

export class PacketClient {
  #pending = Buffer.alloc(0);
  #wake = () => {};

  static async connect(t, target, { classic = false, tracks = false, bulk = false } = {}) {
    const capabilities =
      (TERMS.capabilities & ~(classic ? Capability.DEPRECATE_EOF : 0)) |
      EXTRA |
      (tracks ? Capability.SESSION_TRACK : 0);
    const raw = await RawClient.loggedIn(
      t,
      target,
      bulk
        ? { capabilities: capabilities & ~Capability.MYSQL, mariaCapabilities: MariaCapability.BULK_OPERATIONS }
        : { capabilities },
    );
    const client = new PacketClient(raw.release().socket);
    await client.exchange(command(Command.INIT_DB, 'app'));
    return client;
  }

  constructor(socket) {
    this.socket = socket;
    socket.on('data', (chunk) => {
      this.#pending = Buffer.concat([this.#pending, chunk]);
      this.#wake();
    });
    socket.on('close', () => this.#wake());
    socket.resume();
  }

  async packet() {
    for (;;) {
      const end = this.#pending.length >= 4 ? 4 + this.#pending.readUIntLE(0, 3) : Infinity;
      if (this.#pending.length >= end) {
        const packet = this.#pending.subarray(0, end);
        this.#pending = this.#pending.subarray(end);
        return packet;
      }
      if (this.socket.destroyed) throw new Error('the connection has closed');
      await new Promise((resolve) => (this.#wake = resolve));
    }
  }

  /** Sends the commands in one write and returns all their packets. A last command, which fails, marks the end. */
  async exchange(...commands) {
    const last = command(Command.STMT_RESET, u32(NO_STATEMENT));
    this.socket.write(Buffer.concat([...commands, last].map((payload) => frame(0, payload))));
    const packets = [];
    for (;;) {
      const packet = await this.packet();
      if (packet[4] === 0xff && packet.includes(`(${NO_STATEMENT})`)) return packets;
      packets.push(packet);
    }
  }

  /** Returns the statement's id, and its reply with that id blanked. */
  async prepare(sql) {
    const packets = await this.exchange(command(Command.STMT_PREPARE, sql));
    const id = Buffer.from(packets[0].subarray(5, 9));
    packets[0].fill(0, 5, 9);
    return [id, packets];
  }
}
