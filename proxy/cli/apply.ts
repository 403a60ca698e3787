/** `shunt apply`: one script on many clusters, schemas or shards. It connects to the primaries, and needs no proxy. */
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { ScriptFault } from '../sql/script.js';
import { check, type Job } from './apply/check.js';
import { Copies } from './apply/copies.js';
import { findPrimary, type Logins, loginsFor, type Primary } from './apply/primaries.js';
import { jsonReport, progressLine, runningLine, textReport } from './apply/report.js';
import { describeError, type Outcome, Run, type RunOptions } from './apply/run.js';
import { readScript, STANDARD_INPUT } from './apply/source.js';
import { type Choice, nameOf, type Target, Targets } from './apply/targets.js';
import { eachAtOnce } from './at-once.js';
import { CLUSTERS_AT_ONCE } from './doctor/examine.js';
import { Exit, UsageError } from './exit.js';

const PROGRESS_INTERVAL = 5000;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export interface ApplyOptions extends Choice, RunOptions {
  config: string;
  user?: string;
  jobs: string;
  timestamp?: string;
  json?: boolean;
}

const say = (line: string): void => void process.stderr.write(`${line}\n`);

/** The targets of a cluster that cannot be used have failed already. */
async function findJobs(settings: Settings, logins: Logins, choice: Choice): Promise<[Job[], Outcome[]]> {
  const targets = new Targets(settings);
  const chosen = targets.choose(choice);
  const primaries = new Map<string, Primary | string>();
  await eachAtOnce([...new Set(chosen.map(({ cluster }) => cluster))], CLUSTERS_AT_ONCE, async (name) => {
    primaries.set(name, await findPrimary(settings.clusters[name], logins).catch(describeError));
  });
  const jobs = new Map<string, Job>();
  const failed = new Map<string, Outcome>();
  const add = (target: Target, primary: Primary): void => {
    const earlier = jobs.get(nameOf(target))?.target ?? target;
    if (JSON.stringify(earlier.from) !== JSON.stringify(target.from))
      throw new UsageError(`${nameOf(target)} is given with two lines to go on from; keep one`);
    jobs.set(nameOf(target), { target, primary });
  };
  for (const target of chosen) {
    const primary = primaries.get(target.cluster);
    if (typeof primary === 'object') for (const each of targets.expand(target, primary.schemas)) add(each, primary);
    else failed.set(nameOf(target), { target, state: 'failed', statements: 0, error: primary, resume: target.from });
  }
  if (jobs.size + failed.size > 0) return [[...jobs.values()], [...failed.values()]];
  throw new UsageError(
    `no schema matches ${chosen.map(nameOf).join(', ')}. A pattern finds those that exist and that the account sees; ` +
      'name a new one in full, with --create',
  );
}

async function runAll(runs: readonly Run[], atOnce: number, dryRun: boolean | undefined): Promise<Outcome[]> {
  const active = new Set<Run>();
  let signals = 0;
  const onSignal = (): void => {
    if (++signals === 1) {
      say('Stopping once the running statements have ended. Press Ctrl-C again to break them off.');
      for (const run of runs) run.stop();
      return;
    }
    // A third signal ends the process.
    for (const signal of SIGNALS) process.off(signal, onSignal);
    for (const run of active) run.kill().catch((error) => say(`${nameOf(run.job.target)}: ${describeError(error)}`));
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  const ticker = setInterval(() => say(runningLine(active)), PROGRESS_INTERVAL);
  let ended = 0;
  const outcomes = await eachAtOnce(runs, atOnce, async (run) => {
    active.add(run);
    const outcome = await run.run();
    active.delete(run);
    if (outcome.state !== 'stopped') say(`[${++ended}/${runs.length}] ${progressLine(outcome, dryRun)}`);
    return outcome;
  });
  clearInterval(ticker);
  return outcomes;
}

/** The command line again, without its targets. */
function commandOf(file: string, { config, user, create, jobs }: ApplyOptions): string[] {
  const flags = [...(user === undefined ? [] : ['--user', user]), ...(create ? ['--create'] : [])];
  return ['shunt', 'apply', file, '--config', config, '--jobs', jobs, ...flags];
}

export async function apply(file: string, options: ApplyOptions): Promise<void> {
  if (!/^[1-9]\d*$/.test(options.jobs)) throw new UsageError('--jobs takes a number from 1');
  const { timestamp = `${Math.floor(Date.now() / 1000)}` } = options;
  if (!/^[1-9]\d{0,9}$/.test(timestamp)) throw new UsageError('--timestamp takes whole seconds since 1970');
  const settings = loadSettings(options.config);
  const logins = await loginsFor(settings, options.user);
  const script = await readScript(file);
  const [jobs, unreached] = await findJobs(settings, logins, options);
  const shared = { ...options, script, settings, timestamp, copies: new Copies() };
  let runs: Run[];
  try {
    runs = check(script, settings, jobs).map((job) => new Run(job, shared));
  } catch (error) {
    if (!(error instanceof ScriptFault)) throw error;
    const name = file === STANDARD_INPUT ? 'standard input' : file;
    throw new UsageError(`${name}:${error.line}: ${error.message}\nNothing was run.`);
  }
  const ended = [...(await runAll(runs, Number(options.jobs), options.dryRun)), ...unreached];
  const outcomes = ended.map((each) => ({ ...each, doubt: each.doubt ?? shared.copies.doubtAbout(each, ended) }));
  const hasCopies = outcomes.some(({ target }) => target.shard?.sharded.copied.length);
  const command = [...commandOf(file, options), ...(hasCopies ? ['--timestamp', timestamp] : [])];
  const report = options.json ? jsonReport : textReport;
  process.stdout.write(`${report(outcomes, command, options.dryRun)}\n`);
  process.exitCode = outcomes.every(({ state }) => state === 'done') ? Exit.OK : Exit.FAILED;
}
