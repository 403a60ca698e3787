/** Takes a cluster without a primary to one that all workers agree on, or to the reason why there is none. */
import { type Appointee, type Appointment, type Arbiter, asAppointee, matches } from './appointment.js';
import { arePeers, wasWorking } from './groups.js';
import type { Proposal, Roles } from './roles.js';
import type { Server } from './server.js';
import { isWritable } from './topology.js';

export interface ElectionHost {
  readonly name: string;
  servers(): readonly Server[];
  isClosed(): boolean;
  /** As for one that another worker has won. */
  appoint(appointment: Appointment): Promise<void> | undefined;
  concluded(outcome: Proposal<Server>): void;
}

export class Election {
  underWay = false;
  /** Of the appointment in force; 0 before the first. */
  private term = 0;
  /** Who was appointed, until this worker has adopted it. */
  private awaited: Appointee | undefined = undefined;

  constructor(
    private readonly roles: Roles<Server>,
    private readonly arbiter: Arbiter,
    private readonly host: ElectionHost,
  ) {}

  isNews({ term }: Appointment): boolean {
    return term > this.term;
  }

  accept({ term, primary, fenced }: Appointment): void {
    this.term = term;
    this.awaited = primary;
    const barred = this.host.servers().filter((server) => fenced.some((each) => matches(each, server)));
    this.roles.appoint(this.roles.find(primary), barred, performance.now());
    if (this.roles.primary) this.awaited = undefined;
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

  private async run(candidate = this.roles.propose(performance.now()).winner): Promise<void> {
    this.underWay = true;
    const agreed = candidate !== undefined && (await this.confirm(candidate));
    // A member of a group may still be applying what its predecessor has acknowledged.
    const current = agreed && (await candidate.catchesUp());
    this.underWay = false;
    if (this.host.isClosed()) return;
    const proposal = this.roles.propose(performance.now());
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
    if (roles.propose(performance.now()).winner !== candidate) return false;
    const appointment = await this.arbiter({
      cluster: this.host.name,
      term: candidate === roles.last ? term : term + 1,
      primary: asAppointee(candidate),
      fenced: roles.fencedUnder(candidate).map(asAppointee),
      predecessor: this.stateOfLast(candidate),
    });
    await this.host.appoint(appointment);
    return appointment.term === this.term && matches(appointment.primary, candidate);
  }

  private stateOfLast(candidate: Server): Appointment['predecessor'] {
    const { last } = this.roles;
    if (last?.view.type !== 'up') return 'lost';
    if (!isWritable(last)) return 'read_only';
    return wasWorking(last) && arePeers(candidate, last, this.host.servers()) ? 'peer' : 'lost';
  }
}
