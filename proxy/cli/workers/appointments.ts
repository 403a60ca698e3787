/** The supervisor's record of each cluster's primary, which all workers go by. */
import type { Appointment } from '../../cluster/appointment.js';

export class Appointments {
  readonly #inForce = new Map<string, { appointment: Appointment; announced: Promise<unknown> }>();

  /** `announce` resolves once every worker has taken the appointment in. */
  constructor(private readonly announce: (appointment: Appointment) => Promise<unknown>) {}

  all(): Appointment[] {
    return [...this.#inForce.values()].map(({ appointment }) => appointment);
  }

  /** Nobody gets an answer, and so nobody writes to a new primary, while a worker may still write to the old one. */
  async decide(bid: Appointment): Promise<Appointment> {
    let entry = this.#inForce.get(bid.cluster);
    if (!entry || bid.term > entry.appointment.term) {
      entry = { appointment: bid, announced: this.announce(bid) };
      this.#inForce.set(bid.cluster, entry);
    }
    await entry.announced;
    return entry.appointment;
  }

  /** A cluster that leaves the file and comes back starts afresh. */
  keepOnly(clusters: readonly string[]): void {
    for (const cluster of this.#inForce.keys()) if (!clusters.includes(cluster)) this.#inForce.delete(cluster);
  }
}
