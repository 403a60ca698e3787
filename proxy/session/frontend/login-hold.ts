/** How long a login waits for its cluster. A driver's own timeout says nothing, so the proxy's error must come first. */
import { setTimeout as sleep } from 'node:timers/promises';
import { isOutOfService } from '../../backend/pool-rules.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { Refusal, SqlError } from '../../wire/errors.js';
import { unreachable } from '../client/refusals.js';
import { isGoodbye } from '../execute/recover.js';
import { PAUSE } from '../execute/take.js';
import { Denial } from '../login/denial.js';

/** Most drivers give up on a login after this long. */
const DRIVER_TIMEOUT = 10_000;
const BEFORE_DRIVERS = 9000;
/** In an outage, a login waits only for new checks, which find a server that has just come back. */
const IN_OUTAGE = 1000;
const LOOK_AGAIN = 100;

const answers = ({ view }: Server): boolean => view.type === 'up' || view.type === 'refused';

/** Whether no server has passed a check since the start, or for longer than a hold bridges. */
function isInOutage({ servers, settings }: Cluster): boolean {
  // A server may have been well for up to an interval after its last check.
  const bridged = settings.hold.timeout + settings.monitor.interval;
  return servers.every(
    ({ view, known, silentFor }) => view.type !== 'up' && (known === undefined || silentFor > bridged),
  );
}

const isTimeout = (error: unknown): boolean => error instanceof Refusal && error.code === 'no_primary';

export class LoginHold {
  private readonly deadline: number;
  private readonly cameInOutage: boolean;

  /** `since` is `Date.now()` when the client connected, which is when its driver's clock began. */
  constructor(
    private readonly cluster: Cluster,
    private readonly since: number,
    most = Infinity,
  ) {
    const { timeout } = cluster.settings.hold;
    // Whoever has raised hold.timeout past the drivers' default has clients that wait longer.
    this.deadline = since + Math.min(timeout, most, timeout > DRIVER_TIMEOUT ? Infinity : BEFORE_DRIVERS);
    this.cameInOutage = isInOutage(cluster);
  }

  get over(): boolean {
    return Date.now() >= this.deadline;
  }

  /** The primary, or a replica while that is in doubt. */
  async pickServer(): Promise<Server> {
    const { cluster } = this;
    const usual = cluster.primary?.suspected ? undefined : cluster.primary;
    return usual ?? cluster.pickReplica(0, undefined) ?? this.awaitPrimary();
  }

  /** Rejects with a Refusal that says what is wrong with each server. */
  async awaitPrimary(): Promise<Server> {
    const { cluster } = this;
    if (this.cameInOutage) {
      await this.bounded(cluster.firstChecks(), () => this.noPrimary());
      try {
        return await this.holdUntil(Math.min(this.deadline, this.since + IN_OUTAGE));
      } catch (error) {
        if (!isTimeout(error) || isInOutage(cluster) || this.over) throw error;
      }
    }
    return this.holdUntil(this.deadline);
  }

  /** Gives up on `work` if the time is over and the server fails its checks. One that is only slow is waited for. */
  awaitAnswer<T>(server: Server, work: Promise<T>): Promise<T> {
    return this.bounded(work, () =>
      answers(server) ? undefined : this.failure(server, new Error('it does not answer')),
    );
  }

  /** The error for a login whose last attempt has failed on the network. */
  failure(server: Server, error: Error): Refusal {
    return this.cluster.primary ? unreachable(server, error) : this.noPrimary();
  }

  private async holdUntil(end: number): Promise<Server> {
    const { cluster } = this;
    try {
      // The cluster may first wait for a check, which its own limit does not cover.
      return await this.bounded(cluster.awaitPrimary(end - cluster.settings.hold.timeout), () =>
        cluster.primary ? undefined : this.noPrimary(),
      );
    } catch (error) {
      throw isTimeout(error) ? this.noPrimary() : error;
    }
  }

  /** From the deadline on, `work` is waited for only while `refusal` gives none. */
  private bounded<T>(work: Promise<T>, refusal: () => Refusal | undefined): Promise<T> {
    let timer: NodeJS.Timeout;
    const late = new Promise<never>((_, reject) => {
      const look = (): void => {
        const error = refusal();
        if (error) reject(error);
        else timer = setTimeout(look, LOOK_AGAIN).unref();
      };
      timer = setTimeout(look, Math.max(0, this.deadline - Date.now())).unref();
    });
    return Promise.race([work, late]).finally(() => clearTimeout(timer));
  }

  private noPrimary(): Refusal {
    const { name, obstacle } = this.cluster;
    return new Refusal(
      'no_primary',
      `cluster "${name}" has no primary: ${obstacle}. Mend that and connect again; "shunt doctor" gives the cures.`,
    );
  }
}

/** See `Judges`. */
export async function consult<T>(cluster: Cluster, ask: (server: Server) => Promise<T>): Promise<T> {
  const hold = new LoginHold(cluster, Date.now());
  for (;;) {
    const server = await hold.pickServer();
    try {
      return await hold.awaitAnswer(server, ask(server));
    } catch (error) {
      const answered = error instanceof SqlError && !isGoodbye(error) && !isOutOfService(error);
      if (answered || error instanceof Denial || hold.over) throw error;
      server.suspect();
      await sleep(PAUSE);
    }
  }
}
