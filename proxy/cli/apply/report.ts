/** What `shunt apply` prints. */
import type { Outcome, Run } from './run.js';
import { nameOf, spell } from './targets.js';

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

const shellWord = (word: string): string => (/^[\w./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

export function progressLine({ target, state, statements }: Outcome, dryRun: boolean | undefined): string {
  if (state !== 'done') return `${nameOf(target)}: ${state}`;
  return `${nameOf(target)}: ${dryRun ? 'would run' : 'ran'} ${counted(statements, 'statement')}`;
}

export const runningLine = (runs: Iterable<Run>): string =>
  `running: ${[...runs].map(({ job, statements }) => `${nameOf(job.target)} ${statements}/${job.statements}`).join(', ')}`;

/** `command` is the command line without its targets. Those in doubt are left to the user. */
function goOn(outcomes: readonly Outcome[], command: readonly string[]): string | undefined {
  const targets = outcomes.filter(({ state, doubt }) => state !== 'done' && !doubt).map(resumeTarget);
  if (targets.length === 0) return undefined;
  return [...command, ...targets.flatMap((target) => ['--target', target])].map(shellWord).join(' ');
}

const resumeTarget = ({ target, resume }: Outcome): string => nameOf(target) + (resume ? `:${spell(resume)}` : '');

function paragraph(outcome: Outcome): string[] {
  const { target, state, line, error, doubt } = outcome;
  if (state === 'done' || (state === 'stopped' && !doubt)) return [];
  const head = `${nameOf(target)} ${state}${line ? ` at line ${line}` : ''}${error ? `: ${error}` : ''}`;
  if (!doubt) return [head];
  return [
    `${head}\n  In doubt: ${doubt}. Look there before you go on with --target ${shellWord(resumeTarget(outcome))}`,
  ];
}

export function textReport(outcomes: readonly Outcome[], command: readonly string[], dryRun?: boolean): string {
  const counts = (['done', 'failed', 'stopped'] as const).flatMap((state) => {
    const { length } = outcomes.filter((outcome) => outcome.state === state);
    return length === 0 ? [] : `${length} ${state === 'done' && dryRun ? 'ready' : state}`;
  });
  const again = dryRun ? undefined : goOn(outcomes, command);
  return [
    ...outcomes.flatMap(paragraph),
    `${counted(outcomes.length, 'target')}: ${counts.join(', ')}.${dryRun ? ' Nothing was run.' : ''}`,
    ...(again ? [`To go on where each stopped (without :LINE, it starts again):\n  ${again}`] : []),
  ].join('\n');
}

export function jsonReport(outcomes: readonly Outcome[], command: readonly string[], dryRun?: boolean): string {
  const targets = outcomes.map((outcome) => {
    const { target, resume: _, ...rest } = outcome;
    const resume = outcome.state === 'done' ? undefined : resumeTarget(outcome);
    return { cluster: target.cluster, schema: target.schema, ...rest, resume };
  });
  const ok = outcomes.every(({ state }) => state === 'done');
  return JSON.stringify({ ok, targets, again: dryRun ? undefined : goOn(outcomes, command) }, undefined, 2);
}
