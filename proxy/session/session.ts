/** One client's connection, from the end of its login to its end: it runs the client's commands one at a time. */
import type { Settings } from '../../config/settings.js';
import { countError } from '../telemetry/counters.js';
import { log } from '../telemetry/log.js';
import type { Message } from '../wire/commands.js';
import { HEADER_SIZE } from '../wire/constants.js';
import { Refusal, SqlError } from '../wire/errors.js';
import { okPayload, type PacketIo } from '../wire/packets.js';
import type { Admitted } from './admission.js';
import { Client, type Host } from './client.js';
import { dispatch } from './commands.js';
import type { Context } from './context.js';
import type { Arrival } from './contracts.js';
import { abandonStatement } from './statement/interrupt.js';
import type { Job } from './statement/job.js';
import { Link, type LinkListener, Oversize } from './link.js';
import type { Gate } from './login/gate.js';
import { type Manner, profileOf } from './profiles.js';
import { internal, killed } from './refusals.js';
import { Left } from './state/left.js';

export interface SessionOwner {
  readonly context: Context;
  readonly gate: Gate;
  /** The proxy is stopping: a session ends as soon as it is idle outside a transaction. */
  readonly draining: boolean;
  /** A coarse clock. */
  readonly now: number;
  remove(session: Session): void;
}

export class Session implements Host, LinkListener {
  readonly id: number;
  readonly address: string;
  readonly connectedAt = Date.now();
  readonly context: Context;
  readonly link: Link;
  /** Absent until a server has accepted the login. */
  client: Client | undefined;
  /** The statement that the client is waiting for. */
  job: Job | undefined;
  commands = 0;
  idleSince: number;
  busy = true;
  /** Resolves once the servers have let go of all that a closed session held. */
  private released: Promise<void> | undefined;
  private release: (() => void) | undefined;
  private pumping = false;
  /** Set while an exchange waits for the client's next message. */
  private onMessage: (() => void) | undefined;

  constructor(
    private readonly owner: SessionOwner,
    arrival: Arrival,
  ) {
    this.id = arrival.id;
    this.address = arrival.address;
    this.context = owner.context;
    this.idleSince = owner.now;
    this.link = new Link(arrival.socket, arrival.capabilities, this.context.settings.limits, this);
    this.link.onBytes(arrival.unread, arrival.unread.length);
    this.perform(this.logIn(arrival));
  }

  get closed(): boolean {
    return this.released !== undefined;
  }

  wake(): void {
    if (!this.busy) this.pump();
    else if (this.onMessage) this.onMessage();
    else this.client?.running?.relay?.wake();
  }

  onGone(): void {
    void this.close();
  }

  finish(job?: Job): void {
    this.busy = false;
    this.job = undefined;
    this.idleSince = this.owner.now;
    if (this.closed) this.tearDown();
    else if (job?.last || (this.owner.draining && !this.client?.transaction)) void this.close();
    else this.pump();
  }

  /** Keeps the session busy until `work` is done. */
  perform(work: Promise<void>): void {
    work.catch((error: Error) => this.fault(error)).finally(() => this.finish());
  }

  terminate(error: SqlError, manner?: 'silently'): void {
    if (this.closed) return;
    countError('proxy', error instanceof Refusal ? error.code : error.errno);
    log.warn(
      { client: this.id, user: this.client?.user.name, address: this.address, cause: error.message },
      'closed a client',
    );
    const running = this.client?.running;
    // The server may have done, or be doing, what it was sent.
    const sent = manner === 'silently' || running?.relay !== undefined;
    if (!sent) this.link.sendError(this.job?.sequence ?? 1, error);
    void this.close();
  }

  close(): Promise<void> {
    if (this.released) return this.released;
    const released = (this.released = new Promise<void>((resolve) => (this.release = resolve)));
    const { client } = this;
    this.link.close();
    this.owner.gate.leave(this);
    if (client) client.ended = true;
    if (!this.busy) this.tearDown();
    this.job?.interrupt(killed());
    if (client) abandonStatement(client);
    this.onMessage?.();
    return released;
  }

  configure(settings: Settings): void {
    this.link.configure(settings.limits);
    const { client } = this;
    if (client === undefined) return;
    const { name } = client.user;
    if (!this.owner.gate.allows(name, this.address)) {
      return this.terminate(
        new Refusal('user_removed', `the file no longer lets user "${name}" in from ${this.address}.`),
      );
    }
    client.user = settings.users[name];
    client.renewProfiles();
  }

  async reset(sequence: number): Promise<void> {
    await this.client?.leases.saveAside(Left.ROLE);
    const seats = this.client?.seats ?? [];
    const client = await this.renew();
    // A server keeps the role.
    for (const { cluster, role } of seats) if (role !== undefined) client.seat(cluster).role = role;
    client.renewProfiles();
    this.link.send(sequence, okPayload(client.status));
  }

  /** As on a server, the session is reset even if the new login fails. */
  async changeUser(message: Message): Promise<void> {
    const { link } = this;
    const old = await this.renew();
    let sequence = message[3] + 1;
    const io: PacketIo = {
      write: (payload) => link.send(sequence++, payload),
      read: async () => {
        const next = await this.nextMessage();
        sequence = next[3] + 1;
        return next.subarray(HEADER_SIZE);
      },
    };
    const { capabilities, mariaCapabilities, collation } = old;
    try {
      const who = { id: this.id, address: this.address, capabilities, collation };
      await this.owner.gate.changeUser(io, message.subarray(HEADER_SIZE), who, async (identity) => {
        const manner = { capabilities, mariaCapabilities, user: identity.user, collation: identity.collation };
        this.become(manner, await this.context.admissions.admit(manner, identity.schema));
      });
      link.send(sequence, okPayload((this.client ?? old).status));
    } catch (error) {
      if (error instanceof SqlError) link.sendError(sequence, error);
      else if (!this.closed) throw error;
    }
  }

  private async logIn(arrival: Arrival): Promise<void> {
    try {
      const client = this.become(arrival, await this.context.admissions.admit(arrival, arrival.schema));
      if (!this.closed) this.link.send(arrival.sequence, okPayload(client.status));
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      countError(error instanceof Refusal ? 'proxy' : 'server', error instanceof Refusal ? error.code : error.errno);
      log.info({ user: arrival.user.name, address: this.address, cause: error.message }, 'no server accepted a login');
      this.link.sendError(arrival.sequence, error);
      void this.close();
    }
  }

  private become(manner: Manner, admitted: Admitted): Client {
    const seats = this.client?.seats ?? [];
    const client = (this.client = new Client(this, manner, admitted));
    // The connection's writes are still its own.
    for (const { cluster, mark } of seats) if (mark > 0) client.seat(cluster).mark = mark;
    client.ended = this.closed;
    // The file may have changed while a server was asked.
    if (this.context.settings.users[client.user.name] !== client.user) this.configure(this.context.settings);
    return client;
  }

  /** Starts the client's state afresh, in the schema that it is in. */
  private async renew(): Promise<Client> {
    const old = this.client;
    if (old === undefined) throw new Error('a command came before the login');
    old.ended = true;
    await old.leases.abandon();
    const cluster = old.homeSeat.cluster;
    const primary = this.context.clusters.get(cluster)?.primary;
    const defaults = primary?.pool.defaultsOf(profileOf(old, cluster)) ?? old.defaults;
    return this.become(old, { cluster, defaults, schema: old.schema });
  }

  private async nextMessage(): Promise<Message> {
    for (;;) {
      const next = this.closed ? undefined : this.link.shift();
      if (this.closed || next instanceof Oversize)
        throw next instanceof Oversize ? next.refusal : new Error('the client has left');
      if (next) return next;
      await new Promise<void>((resolve) => (this.onMessage = resolve));
      this.onMessage = undefined;
    }
  }

  /** A loop, because most commands that the proxy answers itself finish before `dispatch` returns. */
  private pump(): void {
    if (this.pumping) return;
    this.pumping = true;
    try {
      while (!this.busy && this.client && !this.closed && !this.link.output.congested) {
        const next = this.link.shift();
        if (next === undefined) break;
        if (next instanceof Oversize) return this.refuse(next);
        this.busy = true;
        this.commands++;
        dispatch(this, this.client, next);
      }
    } catch (error) {
      this.fault(error as Error);
      this.finish();
    } finally {
      this.pumping = false;
    }
  }

  private refuse({ refusal, sequence }: Oversize): void {
    this.link.sendError(sequence + 1, refusal);
    this.terminate(refusal, 'silently');
  }

  private fault(error: Error): void {
    log.error({ err: error }, 'internal error; please report it');
    this.terminate(internal());
  }

  private tearDown(): void {
    const done = (): void => {
      this.link.output.afterHold(() => this.owner.remove(this));
      this.release?.();
    };
    if (this.client?.leases.all.length) void this.client.leases.abandon().then(done, done);
    else done();
  }
}
