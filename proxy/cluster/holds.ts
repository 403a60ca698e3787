/** Statements and logins that wait for a cluster to have a primary. */
import type { ClusterSettings } from '../../config/settings.js';
import { countHold } from '../telemetry/counters.js';
import { Refusal } from '../wire/errors.js';
import type { Server } from './server.js';
import { WaitingList } from './waiting.js';

interface Hold {
  resolve(server: Server): void;
  reject(refusal: Refusal): void;
}

export interface HoldsHost {
  readonly settings: ClusterSettings;
  /** Why there is no primary. */
  readonly obstacle: string;
}

export class Holds {
  private readonly list = new WaitingList<Hold>((hold) => hold.reject(this.timedOut()));

  constructor(private readonly host: HoldsHost) {}

  get size(): number {
    return this.list.size;
  }

  /** `since`, as `Date.now()`, is when the statement was first held: being held again does not extend its time. */
  hold(since: number): Promise<Server> {
    const { name, hold } = this.host.settings;
    const left = since + hold.timeout - Date.now();
    if (left <= 0) return Promise.reject(this.timedOut());
    if (this.size >= hold.max) {
      countHold(name, 'overflow');
      const message = `cluster "${name}" has no primary, and ${hold.max} statements already wait for one (hold.max)`;
      return Promise.reject(new Refusal('hold_full', `${message}: ${this.host.obstacle}`));
    }
    return new Promise((resolve, reject) => this.list.add({ resolve, reject }, left));
  }

  release(primary: Server): void {
    this.list.offer((hold) => {
      countHold(this.host.settings.name, 'released');
      hold.resolve(primary);
      return true;
    });
  }

  close(): void {
    this.list.close();
  }

  private timedOut(): Refusal {
    const { name, hold } = this.host.settings;
    countHold(name, 'timed_out');
    const message = `cluster "${name}" had no primary within ${hold.timeout} ms (hold.timeout)`;
    return new Refusal('no_primary', `${message}: ${this.host.obstacle}`);
  }
}
