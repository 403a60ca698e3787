/** Reads the whole script for every target before anything runs. */
import type { Settings } from '../../../config/settings.js';
import { addsRows } from '../../session/plan/shard-writes.js';
import { ModeForecast, setsCharset } from '../../sql/script-mode.js';
import { hasForeignText, hasNoBreakSpace, ScriptFault, ScriptReader } from '../../sql/script.js';
import { Course } from './course.js';
import type { Primary } from './primaries.js';
import { schemaInScript, type Step, Steps } from './steps.js';
import type { Target } from './targets.js';

export interface Job {
  readonly target: Target;
  readonly primary: Primary;
}

export interface CheckedJob extends Job {
  /** Those that it is sent, from its `from` on. */
  readonly statements: number;
  /** The script creates the target's schema, with options of its own. */
  readonly createsSchema: boolean;
}

const FOREIGN_TEXT =
  'the statement is not UTF-8. Save the file as UTF-8, or begin it with SET NAMES and its character set; ' +
  'for binary data in strings, that is SET NAMES utf8mb4.';
const NO_BREAK_SPACE = 'the statement has a no-break space (U+00A0) outside quotes. Replace it with a space.';
const NEVER_COMMITTED = 'this transaction is never committed. End it with COMMIT.';

/** In the order of `jobs`. Throws a ScriptFault. */
export function check(script: Buffer, settings: Settings, jobs: readonly Job[]): CheckedJob[] {
  const groups = new Map<string, Job[]>();
  for (const job of jobs) {
    const { dialect, modeValues } = job.primary;
    const mode = dialect.lexMode(modeValues.sql_mode, modeValues.character_set_client);
    const key = JSON.stringify([mode, job.target.shard?.sharded.name]);
    const group = groups.get(key) ?? [];
    groups.set(key, group);
    group.push(job);
  }
  const checked = new Map([...groups.values()].flatMap((group) => checkAlike(script, settings, group)));
  return jobs.flatMap((job) => checked.get(job) ?? []);
}

/** For jobs whose servers read the script alike. */
function checkAlike(script: Buffer, settings: Settings, jobs: readonly Job[]): [Job, CheckedJob][] {
  const tallies = jobs.map((job) => ({ job, course: new Course(job.target), statements: 0, createsSchema: false }));
  let opening: Step | undefined;
  let empty = true;
  for (const step of foresee(script, settings, jobs[0])) {
    empty = false;
    opening = openingAfter(step, opening);
    for (const tally of tallies) {
      const { course, job } = tally;
      if (course.take(step) === undefined || !course.underWay) continue;
      if (job.primary.assignsIds && needsOwnIds(step, job.target)) throw galeraIds(step, job.primary);
      tally.statements++;
      tally.createsSchema ||= step.creates !== undefined && step.creates === schemaInScript(job.target);
    }
  }
  if (empty) throw new ScriptFault(1, 'the script has no statements.');
  if (opening) throw new ScriptFault(opening.at.line, NEVER_COMMITTED);
  return tallies.map(({ job, course, ...found }) => {
    course.finish();
    return [job, { ...job, ...found }];
  });
}

function* foresee(script: Buffer, settings: Settings, { target, primary }: Job): Generator<Step> {
  const reader = new ScriptReader(script);
  const steps = new Steps(settings, target.shard?.sharded);
  const forecast = new ModeForecast(primary.modeValues);
  for (let charsetGiven = false; ;) {
    const { sql_mode, character_set_client } = forecast.values;
    const statement = reader.next(primary.dialect.lexMode(sql_mode, character_set_client));
    if (!statement) return;
    if (!charsetGiven && hasForeignText(statement)) throw new ScriptFault(statement.at.line, FOREIGN_TEXT);
    if (hasNoBreakSpace(statement)) throw new ScriptFault(statement.at.line, NO_BREAK_SPACE);
    const step = steps.read(statement);
    if (step.facts.kind === 'set') forecast.follow(statement);
    charsetGiven ||= setsCharset(step.facts);
    yield step;
  }
}

const needsOwnIds = ({ facts, parts }: Step, { shard }: Target): boolean =>
  addsRows(facts) && (parts?.spread === 'copies' || shard?.sharded.unique_ids === true);

const galeraIds = ({ at }: Step, { name }: Primary): ScriptFault =>
  new ScriptFault(
    at.line,
    `Galera on ${name} would number the rows. Set wsrep_auto_increment_control = OFF on every node.`,
  );

/** The BEGIN of a transaction that is certain to be open after `step`. */
function openingAfter(step: Step, opening: Step | undefined): Step | undefined {
  const { kinds, commitsImplicitly, opaque, settings } = step.facts;
  if (kinds.at(-1) === 'begin') return step;
  const mayEnd = commitsImplicitly || opaque || settings.includes('autocommit');
  return mayEnd || kinds.includes('commit') || kinds.includes('rollback') ? undefined : opening;
}
