/** The listening sockets, passed in or bound here. The main process has them all, so they outlive any worker. */
import type { AddressInfo, Server, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../../config/address.js';
import type { Address, Settings } from '../../config/settings.js';
import { outOfDescriptors } from '../session/login/denial.js';
import { clientRoom } from '../session/login/descriptors.js';
import { bind, listenOn } from '../session/login/listeners.js';
import { LOCAL, peerAddress } from '../session/login/networks.js';
import { turnAway } from '../session/login/turn-away.js';
import { recordEvent } from '../telemetry/events.js';
import { adopt } from './activation.js';
import type { Service } from './engine.js';

const RETRY_MS = 50;

function boundAddress(server: Server, address: Address): Address {
  if ('path' in address) return address;
  const { address: host, port } = server.address() as AddressInfo;
  return { host, port };
}

export class Ports {
  /** Where clients connect, as bound. */
  readonly addresses: Address[] = [];
  adminAddress: Address;
  /** Whether another process can accept clients from the same sockets. */
  shared = false;
  readonly #clients: Server[] = [];
  /** The clients that have come before `open`. */
  #early: [Socket, string][] | undefined = [];
  #admin: Server | 'unbound' | 'closed' = 'unbound';

  constructor(
    private readonly settings: Pick<Settings, 'listen' | 'admin'>,
    private readonly service: Pick<Service, 'accept'>,
    private readonly onAdmin: (socket: Socket) => void,
  ) {
    this.adminAddress = settings.admin.listen;
  }

  /** Takes the sockets that were passed, and binds the clients' other addresses. Rejects with a message that is fit to print. */
  async listen(descriptors: number[]): Promise<void> {
    const { listen, admin } = this.settings;
    const passed = await adopt(descriptors, [...listen, admin.listen]);
    for (const [server, address] of passed) {
      if (address === admin.listen && this.#admin === 'unbound') this.#serveAdmin(server);
      else if (address === admin.listen) server.close();
      else this.#serveClients(server, address);
    }
    this.shared = this.#clients.length > 0;
    for (const address of listen) {
      if (![...passed.values()].includes(address)) this.#serveClients(await listenOn(address), address);
    }
  }

  /** `afterPredecessor`: that one may have the address, and gives it up when it stops. */
  async listenForAdmin(afterPredecessor: boolean): Promise<void> {
    try {
      await this.#bindAdmin();
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (!afterPredecessor || code !== 'EADDRINUSE')
        throw new Error(`cannot open the admin port (${message}). Free the address or change admin.listen.`);
      recordEvent('info', 'the admin port opens once its address is free', { admin: formatAddress(this.adminAddress) });
      void this.#awaitAdmin();
    }
  }

  /** From now on clients are served. */
  open(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const [socket, address] of early) this.service.accept(socket, address);
  }

  /** A socket that was passed in stays open in its owner, with its backlog and its file. */
  closeClients(): void {
    for (const server of this.#clients.splice(0)) server.close();
    for (const [socket] of this.#early?.splice(0) ?? []) socket.destroy();
  }

  closeAdmin(): void {
    if (typeof this.#admin === 'object') this.#admin.close();
    this.#admin = 'closed';
  }

  #serveClients(server: Server, address: Address): void {
    this.#clients.push(server);
    this.addresses.push(boundAddress(server, address));
    server.on('connection', (socket) => this.#arrive(socket, 'path' in address ? LOCAL : peerAddress(socket)));
  }

  #arrive(socket: Socket, address: string | undefined): void {
    if (address === undefined) socket.destroy();
    else if (!this.#early) this.service.accept(socket, address);
    else if (this.#early.length < clientRoom([])) this.#early.push([socket, address]);
    else turnAway(socket, address, outOfDescriptors());
  }

  #serveAdmin(server: Server): void {
    if (this.#admin === 'closed') return void server.close();
    this.#admin = server.on('connection', this.onAdmin);
    this.adminAddress = boundAddress(server, this.adminAddress);
  }

  async #bindAdmin(): Promise<void> {
    if (this.#admin === 'unbound') this.#serveAdmin(await bind(this.adminAddress));
  }

  async #awaitAdmin(): Promise<void> {
    while (this.#admin === 'unbound') await sleep(RETRY_MS).then(() => this.#bindAdmin().catch(() => undefined));
  }
}
