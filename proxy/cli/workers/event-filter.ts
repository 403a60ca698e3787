/** Each worker sees each change of a server. This publishes it once. */
import { LRUCache } from 'lru-cache';
import { publishEvent } from '../../telemetry/events.js';
import type { ProxyEvent } from '../../telemetry/snapshot.js';

/** Longer than two workers' checks of one server can be apart. */
const SAME_CHANGE_MS = 30_000;

export class EventFilter {
  /** By change, the workers that have reported it. One that reports it again has seen it happen again. */
  readonly #witnesses = new LRUCache<string, Set<number>>({ max: 5000, ttl: SAME_CHANGE_MS });

  publish(worker: number, event: ProxyEvent): void {
    const change = JSON.stringify([event.message, event.fields.cluster, event.fields.server]);
    const witnesses = this.#witnesses.get(change);
    if (witnesses && !witnesses.has(worker)) {
      witnesses.add(worker);
    } else {
      this.#witnesses.set(change, new Set([worker]));
      publishEvent(event);
    }
  }
}
