/** Takes a cluster without a primary to one that all workers agree on, or to the reason why there is none. */
import { setTimeout as sleep } from 'node:timers/promises';
import { hostOf, isSameServer } from '../backend/instance.js';
import { type Appointee, type Appointment, type Arbiter, asAppointee, matches } from './appointment.js';
import { arePeers, wasWorking } from './groups.js';
import type { Proposal, Roles } from './roles.js';
import type { Server } from './server.js';
import { isWritable } from './topology.js';

/** The transactions on a group's outgoing writer get this long to end. */
const LONGEST_HANDOVER = 1000;
const HANDOVER_POLL = 10;

/** How long a worker waits for the names to lead it to the server that another has appointed. */
const SEARCH_TIME = 30_000;

export interface ElectionHost {
  readonly name: string;
  servers(): readonly Server[];
  isClosed(): boolean;
  deposed(server: Server, successor: string): void;
  /** Where writes may go has changed. */
  publish(): void;
  concluded(outcome: Proposal<Server>): void;
}

export class Election {
  underWay = false;
  /** New writes are held while a group's writer finishes its transactions. */
  handingOver = false;
  /** Of the appointment in force; 0 before the first. */
  private term = 0;
  /** Who was appointed, until this worker has adopted it. */
  private awaited: Appointee | undefined = undefined;
  private appointedAt = -Infinity;

  constructor(
    private readonly roles: Roles<Server>,
    private readonly arbiter: Arbiter,
    private readonly host: ElectionHost,
  ) {}

  /** Takes in an appointment, whichever worker has won it. With a promise, the old primary is left once that resolves. */
  obey(appointment: Appointment): Promise<void> | undefined {
    const { last } = this.roles;
    if (appointment.term <= this.term) return undefined;
    return appointment.predecessor === 'peer' && last ? this.handOver(last, appointment) : void this.enact(appointment);
  }

  /** The names may lead this worker to the appointed server later than they led another. */
  findAppointee(): void {
    const { awaited, roles } = this;
    const found = awaited && roles.find(awaited);
    const mistaken = awaited && roles.last && !matches(awaited, roles.last);
    if (found ? found !== roles.last : mistaken) roles.appoint(found, [], performance.now());
  }

  /** Starts one, unless one is under way. */
  hold(candidate?: Server): void {
    if (!this.underWay) void this.run(candidate);
  }

  private async handOver({ pool }: Server, appointment: Appointment): Promise<void> {
    this.handingOver = true;
    this.host.publish();
    const until = performance.now() + LONGEST_HANDOVER;
    while (pool.hasWriters && performance.now() < until) await sleep(HANDOVER_POLL);
    this.handingOver = false;
    this.enact(appointment);
  }

  private enact({ term, primary, fenced, predecessor }: Appointment): void {
    const { roles, host } = this;
    if (term <= this.term || host.isClosed()) return;
    const deposed = roles.last;
    const barred = host.servers().filter((server) => fenced.some((each) => matches(each, server)));
    roles.appoint(roles.find(primary), barred, performance.now());
    this.term = term;
    this.appointedAt = performance.now();
    this.awaited = roles.primary ? undefined : primary;
    if (deposed && !isSameServer(deposed, roles.last)) {
      const name = primary.name === deposed.name ? hostOf(primary.instance ?? '') : primary.name;
      // In a group too, since the new primary could be read before it has a late commit from the old.
      if (predecessor === 'lost' || (predecessor === 'peer' && deposed.pool.hasWriters))
        deposed.pool.abort(`${name} is the primary now`, 'all');
      host.deposed(deposed, name);
    }
    host.publish();
  }

  /** A worker that cannot see the appointee knows less than the one that chose it, and must not overrule that. */
  private propose(): Proposal<Server> {
    const { awaited, roles } = this;
    const now = performance.now();
    if (!awaited || roles.find(awaited) || now - this.appointedAt > SEARCH_TIME) return roles.propose(now);
    return { obstacle: `${awaited.name} has a new primary behind it, which this worker has not reached yet` };
  }

  private async run(candidate = this.propose().winner): Promise<void> {
    this.underWay = true;
    const agreed = candidate !== undefined && (await this.confirm(candidate));
    // A member of a group may still be applying what its predecessor has acknowledged.
    const current = agreed && (await candidate.catchesUp());
    this.underWay = false;
    if (this.host.isClosed()) return;
    const proposal = this.propose();
    const { winner } = proposal;
    if (!winner) return this.host.concluded(proposal);
    if (!agreed || winner !== candidate || winner !== this.roles.last) return this.run();
    if (current) this.awaited = undefined;
    this.host.concluded(current ? proposal : { obstacle: `${winner.name} has yet to apply its group's last writes` });
  }

  /** Whether it still wins after a new look at the servers, since views differ in age, and then wins the bid too. */
  private async confirm(candidate: Server): Promise<boolean> {
    const { roles, term } = this;
    const matters = (server: Server): boolean =>
      server === candidate || (server.view.type === 'up' && !roles.isFenced(server));
    await Promise.all(
      this.host
        .servers()
        .filter(matters)
        .map((server) => server.check()),
    );
    if (this.propose().winner !== candidate) return false;
    const appointment = await this.arbiter({
      cluster: this.host.name,
      term: candidate === roles.last ? term : term + 1,
      primary: asAppointee(candidate),
      fenced: roles.fencedUnder(candidate).map(asAppointee),
      predecessor: this.stateOfLast(candidate),
    });
    await this.obey(appointment);
    return appointment.term === this.term && matches(appointment.primary, candidate);
  }

  private stateOfLast(candidate: Server): Appointment['predecessor'] {
    const { last } = this.roles;
    if (last?.view.type !== 'up') return 'lost';
    if (!isWritable(last)) return 'read_only';
    return wasWorking(last) && arePeers(candidate, last, this.host.servers()) ? 'peer' : 'lost';
  }
}
