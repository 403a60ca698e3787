/** The way in: logs clients in and hands them over, and keeps count of them until they leave. */
import type { Socket } from 'node:net';
import type { Settings, UserSettings } from '../../../config/settings.js';
import type { ServerIdentity } from '../../backend/contracts.js';
import type { Challenge } from '../../wire/auth-server.js';
import { parseChangeUser } from '../../wire/handshake.js';
import type { PacketIo } from '../../wire/packets.js';
import type { Peers } from '../client/peers.js';
import { Accounts, type Authenticated } from './accounts.js';
import type { Agreement } from './capabilities.js';
import { TlsPolicy } from './client-tls.js';
import {
  denialFor,
  loginTooLarge,
  loginTooSlow,
  outOfDescriptors,
  shuttingDown,
  tooManyClients,
  tooManyOfUser,
} from './denial.js';
import { clientRoom } from './descriptors.js';
import { Networks } from './networks.js';
import { Handshake, type Policy } from './handshake.js';
import type { Judges } from './server-accounts.js';
import { turnAway } from './turn-away.js';

/** Who a client has proved to be, by its handshake or by COM_CHANGE_USER. */
export interface Identity extends Authenticated {
  /** In the client's character set. */
  readonly schema: Buffer | undefined;
  readonly collation: number;
}

/** A client that has authenticated and waits for its OK. */
export interface Arrival extends Identity, Agreement {
  /** Paused, with no listeners; bytes that the client sent ahead are in `unread`. */
  readonly socket: Socket;
  readonly unread: Buffer;
  /** The id that the greeting gave it. */
  readonly id: number;
  /** `Date.now()` when it connected. */
  readonly since: number;
  /** Its real address. */
  readonly address: string;
  readonly port: number | undefined;
  /** The sequence number for the OK or ERR that ends the login. */
  readonly sequence: number;
}

export interface GateHost extends Judges, Pick<Peers, 'nextClientId' | 'countIn' | 'countOut'> {
  serverIdentity(): ServerIdentity | Promise<ServerIdentity>;
  /** The `pool.max` of each server. */
  pools(): number[];
  /** The host sends the login's OK or ERR. It calls `leave` when the session has ended, and `socketClosed` later. */
  arrive(client: Arrival): void;
}

/** All that is kept of a login. The nonce is text because a small Buffer would hold on to its whole slab. */
interface LoggedIn extends Pick<Challenge, 'method' | 'secure' | 'fingerprint'> {
  readonly user: string;
  readonly nonce: string;
  readonly relayed: boolean;
}

export class Gate {
  private policy: Policy;
  /** Every client's socket, from before its greeting until it is closed. */
  private sockets = 0;
  private readonly accounts: Accounts;
  private readonly handshakes = new Set<Handshake>();
  /** By client id. */
  private readonly loggedIn = new Map<number, LoggedIn>();

  constructor(
    settings: Settings,
    private readonly host: GateHost,
  ) {
    this.policy = policyOf(settings);
    this.accounts = new Accounts(host);
    this.accounts.configure(settings);
  }

  /** Whether there is a descriptor to spare for one more client. */
  get hasRoom(): boolean {
    return this.sockets < clientRoom(this.host.pools());
  }

  get loggingIn(): boolean {
    return this.handshakes.size > 0;
  }

  accept(socket: Socket, address: string): void {
    if (this.hasRoom) void this.receive(new Handshake(socket.resume(), address, this.policy));
    else turnAway(socket, address, outOfDescriptors());
  }

  configure(settings: Settings): void {
    this.policy = policyOf(settings);
    this.accounts.configure(settings);
  }

  /** Turns away those who are still logging in. */
  close(): void {
    for (const handshake of this.handshakes) handshake.stream.abort(shuttingDown());
  }

  /** A user's settings in the file as it is now. Absent if that no longer lets it in from this address. */
  current(user: UserSettings, address: string): UserSettings | undefined {
    return this.accounts.current(user, address);
  }

  /** Safe to call twice. */
  leave(client: Pick<Arrival, 'id'>): void {
    const current = this.loggedIn.get(client.id);
    if (!current) return;
    this.loggedIn.delete(client.id);
    this.host.countOut(current.user);
  }

  socketClosed(): void {
    this.sockets--;
  }

  /**
   * Runs the exchange of COM_CHANGE_USER, whose payload starts with the command's byte. `vet` may still reject the
   * new identity. After any rejection the client counts as the user that it was.
   */
  async changeUser(
    io: PacketIo,
    payload: Buffer,
    client: Pick<Arrival, 'id' | 'address' | 'capabilities' | 'collation'>,
    vet: (identity: Identity) => Promise<void>,
  ): Promise<void> {
    const { id, address } = client;
    const current = this.loggedIn.get(id);
    if (!current) throw new Error('the client has left');
    let identity: Identity;
    try {
      if (payload.length > this.policy.limits.login_size) throw loginTooLarge();
      const claim = parseChangeUser(payload, client.capabilities);
      const challenge = { ...current, nonce: Buffer.from(current.nonce, 'latin1'), changesUser: true };
      const proved = await this.accounts.authenticate({
        io,
        claim,
        challenge,
        origin: { address, relayed: current.relayed },
      });
      const user = this.accounts.requireCurrent(proved.user, address);
      identity = { ...proved, user, schema: detached(claim.schema), collation: claim.collation || client.collation };
      if (user.name !== current.user) await this.countIn(user, Infinity);
    } catch (error) {
      const denial = this.loggedIn.has(id) ? denialFor(error) : undefined;
      denial?.record(address);
      throw denial?.reply ?? error;
    }
    if (identity.user.name === current.user) return vet(identity);

    // The client now counts for both users, until it is known which of them it is.
    let spare = identity.user.name;
    try {
      await vet(identity);
      if (!this.loggedIn.has(id)) return;
      this.loggedIn.set(id, { ...current, user: spare });
      spare = current.user;
    } finally {
      this.host.countOut(spare);
    }
  }

  private async receive(handshake: Handshake): Promise<void> {
    const { clients, login_time: loginTime } = this.policy.limits;
    const timer = setTimeout(expire, loginTime, handshake);
    this.handshakes.add(handshake);
    this.sockets++;
    try {
      if (this.handshakes.size + this.loggedIn.size > clients) throw tooManyClients(clients);
      await this.admit(handshake);
    } catch (error) {
      const denial = denialFor(error);
      denial?.record(handshake.address);
      handshake.dismiss(denial?.reply);
      const { socket } = handshake.stream;
      if (socket.destroyed) this.socketClosed();
      else socket.once('close', () => this.socketClosed());
    } finally {
      clearTimeout(timer);
      this.handshakes.delete(handshake);
    }
  }

  private async admit(handshake: Handshake): Promise<void> {
    const since = Date.now();
    const server = await this.host.serverIdentity();
    const id = this.host.nextClientId();
    const { terms, ...hello } = await handshake.greet(id, server);
    const { stream, address, port } = handshake;
    const { claim, challenge, origin } = hello;
    const { user: proved, okInfo } = await this.accounts.authenticate({ ...hello, io: stream });
    await this.countIn(proved, this.policy.limits.clients);
    const { method, secure, fingerprint } = challenge;
    const nonce = challenge.nonce.toString('latin1');
    this.loggedIn.set(id, { user: proved.name, method, secure, fingerprint, nonce, relayed: origin.relayed });
    try {
      const user = this.accounts.requireCurrent(proved, address);
      const { socket, unread } = stream.release();
      const identity = { user, okInfo, schema: detached(claim.schema) };
      this.host.arrive({ ...terms, ...identity, socket, unread, id, since, address, port, sequence: stream.sequence });
    } catch (error) {
      this.leave({ id });
      throw error;
    }
  }

  /** Counts the client in, proxy-wide, or throws a `Denial`. */
  private async countIn(user: UserSettings, mostClients: number): Promise<void> {
    const { name, max_connections: most } = user;
    const { all, ofUser } = await this.host.countIn(name);
    if (all <= mostClients && (most === 0 || ofUser <= most)) return;
    this.host.countOut(name);
    throw all > mostClients ? tooManyClients(mostClients) : tooManyOfUser(user);
  }
}

const expire = (handshake: Handshake): void => handshake.stream.abort(loginTooSlow());

const policyOf = (settings: Settings): Policy => ({
  limits: settings.limits,
  authMethod: settings.auth_method,
  tls: new TlsPolicy(settings.tls),
  balancers: new Networks(settings.proxy_protocol.networks),
});

/** A copy that shares its memory with nothing, fit to be kept for as long as the client stays. */
function detached(view: Buffer | undefined): Buffer | undefined {
  return view && Buffer.alloc(view.length, view);
}
