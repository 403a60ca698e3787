/** Whether clients are being served, and if not, why: the mark and the list of problems at the top of the status page. */
import type { ClusterSnapshot, ServerState, Snapshot } from '../telemetry/snapshot.js';
import { logins, type Outcomes, type Rise, statements } from './outcomes.js';
import { lasting, type Problem, PROBLEM_STATES } from './problem.js';
import { poolProblems, stallProblems } from './stalls.js';

export interface Health {
  state: Problem['state'] | 'stopping' | 'healthy';
  /** The worst first. */
  problems: Problem[];
}

/** Fewer failures than these are strays, such as a mistyped password or statement. */
const STRAY_LOGINS = 3;
const STRAY_STATEMENTS = 5;
const DEGRADED_SHARE = 0.05;
const FAILING_SHARE = 0.5;
/** With fewer attempts than this in the last moments, the judgement looks further back. */
const ENOUGH_ATTEMPTS = 5;

const SOUND: readonly ServerState[] = ['up', 'starting', 'draining'];

/** A server's message may hold a client's data, so only its number is kept. */
const SERVER_ERRORS: Partial<Record<string, string>> = {
  1021: 'disk full',
  1040: 'too many connections',
  1044: 'schema denied',
  1045: 'access denied',
  1049: 'unknown schema',
  1054: 'unknown column',
  1064: 'syntax error',
  1114: 'table full',
  1142: 'table denied',
  1143: 'column denied',
  1146: 'no such table',
  1205: 'lock wait timeout',
  1226: "the account's limit",
  1227: 'privilege missing',
  1290: 'refused by a server option',
  1305: 'no such routine',
  1317: 'interrupted',
  1862: 'password expired',
  1969: 'statement timeout',
  3024: 'statement timeout',
  3118: 'account locked',
  4151: 'account locked',
};

function describeCause(cause: string): string {
  const number = /^(?:server_)?(\d+)$/.exec(cause)?.[1];
  if (number === undefined) return cause;
  return [`server error ${number}`, SERVER_ERRORS[number]].filter(Boolean).join(', ');
}

function failureProblem(outcomes: Outcomes[], strays: number, what: string, hint: string): Problem[] {
  const latest = outcomes.find(({ attempts }) => attempts >= ENOUGH_ATTEMPTS) ?? outcomes.at(-1);
  if (!latest || latest.failures < strays || latest.failures < latest.attempts * DEGRADED_SHARE) return [];
  const { failures, attempts, causes, ms } = latest;
  const commonest = causes.slice(0, 3).map(([cause, count]) => `${describeCause(cause)} (${count})`);
  return [
    {
      state: failures >= attempts * FAILING_SHARE ? 'failing' : 'degraded',
      headline: `${failures} of ${attempts} ${what} in the last ${lasting(ms)}`,
      detail: `${commonest.join('; ')}. ${hint}`,
    },
  ];
}

function clusterProblems(cluster: ClusterSnapshot, { holders }: Snapshot, rise: Rise | undefined): Problem[] {
  const { name, primary, detail, held, servers } = cluster;
  const headline = `${name} has no primary${held > 0 ? ` (${held} waiting)` : ''}`;
  const problems: Problem[] = primary === null ? [{ state: 'no_primary', headline, detail }] : [];
  for (const server of servers) {
    const here = holders.filter((holder) => holder.cluster === name && holder.server === server.name);
    problems.push(...stallProblems(server, here), ...poolProblems(server, here, rise));
    if (SOUND.includes(server.state)) continue;
    const state = server.state.replaceAll('_', ' ');
    problems.push({ state: 'degraded', headline: `${name}: ${server.name} · ${state}`, detail: server.detail });
  }
  return problems;
}

function fileProblems({ reload }: Snapshot): Problem[] {
  const problems: Problem[] = [];
  if (reload && !reload.ok)
    problems.push({
      state: 'degraded',
      headline: 'The file is wrong, so the old settings stay',
      detail: reload.detail,
    });
  if (reload?.needsRestart.length) {
    const detail = reload.needsRestart.join(', ');
    problems.push({ state: 'degraded', headline: 'Changes in the file need a restart', detail });
  }
  return problems;
}

/** `rises` reach further and further back from the time of the snapshot. */
export function judge(snapshot: Snapshot, rises: Rise[]): Health {
  const problems = [
    ...failureProblem(rises.map(logins), STRAY_LOGINS, 'logins were refused', 'The log has their users and addresses.'),
    ...failureProblem(
      rises.map(statements),
      STRAY_STATEMENTS,
      'statements failed',
      'SHOW SHUNT QUERIES WHERE errors > 0 lists those that a server ran.',
    ),
    ...fileProblems(snapshot),
    ...snapshot.clusters.flatMap((cluster) => clusterProblems(cluster, snapshot, rises.at(0))),
  ].sort((a, b) => PROBLEM_STATES.indexOf(a.state) - PROBLEM_STATES.indexOf(b.state));
  return { state: snapshot.stopping ? 'stopping' : (problems.at(0)?.state ?? 'healthy'), problems };
}
