/** Calls into a process of its own, whose work cannot hold up the event loop that measures. */
import { fork } from 'node:child_process';
import { type BirpcReturn, createBirpc } from 'birpc';
import { adopt, terminate } from '../proxy/sandbox/scratch.js';

export interface Remote<Functions extends object> {
  call: BirpcReturn<Functions>;
  /** Closes all that the process has open. */
  end(): Promise<void>;
}

/** `script` is a file beside this one that calls `serveRemote`. */
export async function startRemote<Functions extends object>(script: string): Promise<Remote<Functions>> {
  // This serialization carries errors.
  const child = adopt(fork(new URL(script, import.meta.url), { execArgv: [], serialization: 'advanced' }));
  return new Promise((resolve, reject) => {
    const call = createBirpc<Functions, { ready(): void }>(
      { ready: () => resolve({ call, end: () => terminate(child, 'SIGKILL') }) },
      { post: (message: object) => child.send(message), on: (take) => void child.on('message', take), timeout: -1 },
    );
    child.on('error', reject).on('exit', () => {
      const error = new Error(`${script} has ended`);
      call.$close(error);
      reject(error);
    });
  });
}

export function serveRemote(functions: Record<string, unknown>): void {
  const parent = createBirpc<{ ready(): void }>(functions, {
    post: (message: object) => process.send?.(message),
    on: (take) => void process.on('message', take),
  });
  void parent.ready.asEvent();
}
