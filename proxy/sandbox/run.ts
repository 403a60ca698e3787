import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { adopt } from './scratch.js';

export interface RunOptions extends Pick<SpawnOptions, 'cwd' | 'env' | 'timeout'> {
  input?: string;
  /** Resolve whatever the exit status; by default only 0 does. */
  mayFail?: boolean;
}

export interface RunResult {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Runs a program to its end. `env` is added to this process's environment. */
export async function run(command: string, args: string[], options: RunOptions = {}): Promise<RunResult> {
  const { cwd, env, timeout } = options;
  const child = adopt(spawn(command, args, { cwd, env: { ...process.env, ...env }, timeout, killSignal: 'SIGKILL' }));
  let stdout = '';
  let stderr = '';
  child.stdout.setEncoding('utf8').on('data', (text: string) => (stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
  child.stdin.on('error', () => {}).end(options.input); // The exit status tells of a program that stopped reading.
  const [status] = (await once(child, 'close')) as [number | null];
  if (status !== 0 && !options.mayFail) {
    throw new Error(`${command} ended with ${status ?? child.signalCode}:\n${(stdout + stderr).slice(-4000)}`);
  }
  return { status, stdout, stderr };
}
