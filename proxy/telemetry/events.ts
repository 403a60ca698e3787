/** Changes that an operator wants to know of: each is one log line and one entry on the status page. */
import { unlimitedLog } from './log.js';
import type { ProxyEvent } from './snapshot.js';

const KEPT = 100;
const recent: ProxyEvent[] = [];

export function publishEvent(event: ProxyEvent): void {
  unlimitedLog[event.level](event.fields, event.message);
  if (recent.push(event) > KEPT) recent.shift();
}

let sink = publishEvent;

/** A worker hands its events to the supervisor, which publishes what all of them saw once. */
export function divertEvents(to: (event: ProxyEvent) => void): void {
  sink = to;
}

export function recordEvent(level: ProxyEvent['level'], message: string, fields: ProxyEvent['fields'] = {}): void {
  sink({ at: Date.now(), level, message, fields });
}

/** Newest first. */
export function recentEvents(): ProxyEvent[] {
  return recent.toReversed();
}
