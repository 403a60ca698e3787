/** The temporary folder and the child processes of this process; neither outlives it, however it ends. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import type { Socket } from 'node:net';
import os from 'node:os';
import path from 'node:path';

/**
 * No handler runs in a process that is killed, so a shell in a session of its own stands by. Each line that it
 * reads is the whole list of live children. The pipe closes when this process is gone.
 */
const REAPER = `
while read -r line; do pids=$line; done
[ -z "$pids" ] || kill -9 $pids
for attempt in 1 2 3 4 5; do rm -rf "$1" && break; sleep 1; done`;

const children = new Set<ChildProcess>();
let scratch: { folder: string; reaper: Socket } | undefined;

function open(): { folder: string; reaper: Socket } {
  if (scratch) return scratch;
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'shunt-'));
  const shell = spawn('/bin/sh', ['-c', REAPER, 'shunt-reaper', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const reaper = shell.stdin as Socket;
  shell.unref();
  reaper.unref();
  reaper.on('error', () => {}); // Without the reaper, an ordinary exit still cleans up.
  process.on('exit', () => {
    for (const child of children) child.kill('SIGKILL');
    children.clear();
    tellReaper();
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  return (scratch = { folder, reaper });
}

function tellReaper(): void {
  open().reaper.write(`${[...children].map((child) => child.pid).join(' ')}\n`);
}

/** A new, empty folder that only this user can enter. */
export function scratchFolder(prefix: string): string {
  return fs.mkdtempSync(path.join(open().folder, `${prefix}-`));
}

/** Ties the life of `child` to this process. */
export function adopt<Child extends ChildProcess>(child: Child): Child {
  if (child.pid === undefined) return child;
  children.add(child);
  tellReaper();
  child.once('exit', () => {
    children.delete(child);
    tellReaper();
  });
  return child;
}

export function isRunning(child: ChildProcess): boolean {
  return child.pid !== undefined && child.exitCode === null && child.signalCode === null;
}

/** Signals `child`, frozen or not, and waits until it is gone. */
export async function terminate(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (!isRunning(child)) return;
  const exited = once(child, 'exit');
  child.kill(signal);
  child.kill('SIGCONT');
  await exited;
}

function threadRuns(statFile: string): boolean {
  try {
    return !/\) [TtZX] /.test(fs.readFileSync(statFile, 'utf8'));
  } catch {
    return false; // It has just ended.
  }
}

/** SIGSTOP reaches the threads one by one, and a late one could still answer; where /proc tells, wait for all. */
export function suspend(child: ChildProcess): void {
  const tasks = `/proc/${child.pid}/task`;
  if (!child.kill('SIGSTOP') || !fs.existsSync(tasks)) return;
  const pause = new Int32Array(new SharedArrayBuffer(4));
  while (fs.readdirSync(tasks).some((id) => threadRuns(`${tasks}/${id}/stat`))) Atomics.wait(pause, 0, 0, 1);
}
