/** A server's state over time: it leaves at the first bad verdict, and returns only after several good checks. */
import { recordEvent } from '../telemetry/events.js';
import type { ServerState } from '../telemetry/snapshot.js';
import type { Verdict } from './fitness.js';

const ANNOUNCEMENTS: Partial<Record<ServerState, string>> = {
  up: 'server is in service',
  down: 'server is down',
  frozen: 'server does not answer',
  lagging: 'replica lags',
  not_replicating: 'server does not replicate from the primary',
  lag_unknown: 'lag of replica is unknown',
  draining: 'server is draining',
  conflict: 'a second server is writable',
};

export class Health {
  verdict: Verdict = { state: 'starting', detail: '' };
  /** When it entered its state, as `Date.now()`. */
  since = Date.now();
  /** Whether it was fit when the primary last passed a check. */
  keptUp = true;
  private goodChecks = 0;

  get fit(): boolean {
    return this.verdict.state === 'up';
  }

  /** `checked` says that the verdict rests on a new check of this server; `rise` is how many it takes to return. */
  update(found: Verdict, checked: boolean, rise: number, subject: { cluster: string; server: string }): void {
    const before = this.verdict;
    if (found.state !== 'up') this.goodChecks = 0;
    else if (checked) this.goodChecks++;
    const wasSound = before.state === 'up' || before.state === 'starting' || before.state === 'draining';
    const waits = found.state === 'up' && !wasSound && this.goodChecks < rise;
    this.verdict = waits ? { ...found, state: 'recovering', detail: `it returns after ${rise} good checks` } : found;

    const { state, detail } = this.verdict;
    if (state !== before.state) this.since = Date.now();
    const announcement = ANNOUNCEMENTS[state];
    if (state === 'up' && detail !== '' && detail !== before.detail) {
      recordEvent('warn', 'primary cannot be checked in full', { ...subject, detail });
    } else if (announcement && state !== before.state && !(state === 'up' && before.state === 'starting')) {
      const level = state === 'up' || state === 'draining' ? 'info' : 'warn';
      recordEvent(level, announcement, { ...subject, detail: detail || undefined });
    }
  }
}
