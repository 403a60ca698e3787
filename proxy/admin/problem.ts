/** One line at the top of the status page. */

/** The worst first. */
export const PROBLEM_STATES = ['no_primary', 'stalled', 'failing', 'degraded'] as const;

export interface Problem {
  state: (typeof PROBLEM_STATES)[number];
  headline: string;
  detail: string;
  /** The ids of the clients that are likely to be the cause. */
  suspects?: number[];
}

export function lasting(ms: number): string {
  return ms < 120_000 ? `${Math.round(ms / 1000)} s` : `${Math.round(ms / 60_000)} min`;
}
