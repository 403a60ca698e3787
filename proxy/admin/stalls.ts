/** Statements that are held up on one server or at its pool, and who is likely to be the cause. Holders come longest first. */
import { isWaiting } from '../telemetry/holders.js';
import { groupBy } from '../telemetry/report.js';
import type { Holder, ServerSnapshot } from '../telemetry/snapshot.js';
import type { Rise } from './outcomes.js';
import { lasting, type Problem } from './problem.js';

const LONG_WAIT_MS = 1000;
const STALL_MS = 3000;
/** So many statements at once that take so many times their usual time are a stall, even with no cause in sight. */
const OVERDUE_STATEMENTS = 3;
const OVERDUE_FACTOR = 10;

const counted = (count: number, one: string, many: string): string => `${count} ${count === 1 ? one : many}`;
const sentences = (...all: (string | false | undefined)[]): string => all.filter(Boolean).join(' ');

function describe({ id, user, program, address, ms, pins, idleMs }: Holder): string {
  const kept = pins.length > 0 ? `pinned by ${pins.join(' and ')}` : 'in a transaction';
  const idle = idleMs === undefined ? '' : `, ${kept} and idle for ${lasting(idleMs)}`;
  const who = `${user}, ${program ? `${program} at ` : ''}${address}`;
  return `Client ${id} (${who}) has held a connection for ${lasting(ms)}${idle}.`;
}

/** Such as "4 idle in transaction (app), 1 running (report)". */
function describeGroups(holders: Holder[]): string {
  const groups = groupBy(holders, ({ user, state }) => `${state} ${user}`).sort((a, b) => b.length - a.length);
  const named = groups
    .slice(0, 3)
    .map((same) => `${same.length} ${same[0].state.replaceAll('_', ' ')} (${same[0].user})`);
  return named.join(', ') + (groups.length > named.length ? ', and others' : '');
}

export function poolProblems({ name, pool }: ServerSnapshot, all: Holder[], rise: Rise | undefined): Problem[] {
  const waiters = all.filter(isWaiting);
  const longest = waiters.at(0)?.ms ?? 0;
  const timeouts = rise?.series.find(
    ({ metric, labels }) => metric === 'pool_timeouts_total' && labels.server === name,
  );
  if (longest < LONG_WAIT_MS && !timeouts) return [];
  const holders = all.filter((holder) => !isWaiting(holder));
  const waiting = counted(Math.max(pool.waiting, waiters.length), 'statement waits', 'statements wait');
  const detail = sentences(
    longest >= LONG_WAIT_MS && `The longest wait is ${lasting(longest)}.`,
    rise && timeouts && `${counted(timeouts.values[0], 'wait', 'waits')} timed out in the last ${lasting(rise.ms)}.`,
    `The pool has ${pool.busy} of ${pool.max} busy${holders.length > 0 ? `: ${describeGroups(holders)}` : ''}.`,
    // A pool with room makes only a user at its own limit wait, unless the server refuses to connect.
    longest >= LONG_WAIT_MS &&
      pool.busy < pool.max &&
      "See the user's max_server_connections, and the server's own limits.",
  );
  const headline = `${waiters.length > 0 ? waiting : 'Statements have waited'} for a connection to ${name}`;
  return [{ state: longest >= STALL_MS ? 'stalled' : 'degraded', headline, detail }];
}

/** How long the server has had its statement, which may have waited for the pool before. */
function running({ state, statement, ms }: Holder): number {
  return state === 'running' ? Math.min(ms, statement?.ms ?? 0) : 0;
}

function isOverdue(holder: Holder): boolean {
  return running(holder) >= (holder.statement?.usualMs ?? Infinity) * OVERDUE_FACTOR;
}

/** The proxy cannot see a server's locks, only who has run statements that take them, and was there first. */
function mayBlock(holder: Holder, victim: Holder): boolean {
  return holder.ms >= running(victim) && holder.locks.some((lock) => victim.statement?.stoppedBy.includes(lock));
}

export function stallProblems({ name }: ServerSnapshot, holders: Holder[]): Problem[] {
  const slow = holders.filter((holder) => running(holder) >= STALL_MS);
  const idle = holders.filter(({ idleMs = 0 }) => idleMs >= STALL_MS);
  const blockers = idle.filter((holder) => slow.some((victim) => mayBlock(holder, victim)));
  const stalled = slow.filter((victim) => isOverdue(victim) || blockers.some((holder) => mayBlock(holder, victim)));
  if (blockers.length === 0 && stalled.length < OVERDUE_STATEMENTS) return [];
  const longest = Math.max(...stalled.map(running));
  const headline = `${counted(stalled.length, 'statement has', 'statements have')} run for up to ${lasting(longest)} on ${name}`;
  const [first, ...others] = blockers;
  const detail =
    blockers.length === 0
      ? 'That is far longer than usual, and no idle client of this proxy explains it. Look at its lock waits and load.'
      : sentences(
          describe(first),
          others.length === 0
            ? `Its locks are the likely cause, and KILL ${first.id} would release them.`
            : `Its locks may be the cause, or those of ${counted(others.length, 'other idle client', 'other idle clients')}. The server's lock waits name the thread.`,
        );
  return [{ state: 'stalled', headline, detail, suspects: blockers.map(({ id }) => id) }];
}
