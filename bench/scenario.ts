/** What a scenario is given and what it hands back. */
import type { Lab } from './lab.js';

/** Every figure that a table can show, in the order of its columns. */
export const FIGURES = {
  perSecond: { title: 'per second', digits: 0 },
  ratio: { title: 'ratio', digits: 2 },
  roundTrips: { title: 'round trips', digits: 2 },
  delay: { title: 'delay ms', digits: 2 },
  mean: { title: 'mean ms', digits: 2 },
  steps: { title: "others' steps", digits: 0 },
  errors: { title: 'errors', digits: 0 },
  p99: { title: 'p99 ms', digits: 2 },
  longest: { title: 'longest ms', digits: 0 },
  proxyCpu: { title: 'proxy CPU µs', digits: 1 },
  proxyUserCpu: { title: 'of it user', digits: 1 },
  serverCpu: { title: 'server CPU µs', digits: 1 },
  calls: { title: 'calls', digits: 1 },
  allocated: { title: 'bytes allocated', digits: 0 },
  offServers: { title: 'reads off all servers %', digits: 1 },
  offPrimary: { title: 'reads off the primary %', digits: 1 },
  statementsOffPrimary: { title: 'statements off it %', digits: 1 },
  primaryStatements: { title: 'its statements per read', digits: 2 },
  onReplicas: { title: 'reads on replicas %', digits: 1 },
  textOnReplicas: { title: 'of text', digits: 1 },
  preparedOnReplicas: { title: 'of prepared', digits: 1 },
  stale: { title: 'stale reads', digits: 0 },
  staleOwn: { title: 'of own writes', digits: 0 },
  memory: { title: 'memory MB', digits: 1 },
  liveMemory: { title: 'live MB', digits: 1 },
  peakMemory: { title: 'peak MB', digits: 0 },
  memoryPerClient: { title: 'KB per client', digits: 1 },
  clientConnections: { title: 'clients', digits: 0 },
  serverConnections: { title: 'server connections', digits: 0 },
  openFiles: { title: 'open files', digits: 0 },
  count: { title: 'count', digits: 0 },
} as const;

export type Figure = keyof typeof FIGURES;
export type Figures = Partial<Record<Figure, number>>;

export interface Row extends Figures {
  label: string;
  /** The measurements that this row sums up. */
  rounds?: Figures[];
}

export interface Check {
  claim: string;
  holds: boolean;
  /** A goal depends on the machine, so missing one does not fail the run. */
  kind: 'goal' | 'promise';
}

export interface Outcome {
  rows: Row[];
  /** Further tables, whose columns differ from those of `rows`. */
  tables?: { heading: string; rows: Row[] }[];
  checks: Check[];
}

export interface Scenario {
  name: string;
  title: string;
  /** What "per second" and the CPU times count. */
  unit?: string;
  run(lab: Lab): Promise<Outcome>;
}

export const goal = (claim: string, holds: boolean): Check => ({ claim, holds, kind: 'goal' });
export const promise = (claim: string, holds: boolean): Check => ({ claim, holds, kind: 'promise' });

/** A figure that a check depends on; one that was not measured is an error, not a pass. */
export function figure(rows: Row[], label: string, name: Figure): number {
  const value = rows.find((row) => row.label === label)?.[name];
  if (value === undefined) throw new Error(`"${label}" has no figure ${name}`);
  return value;
}
