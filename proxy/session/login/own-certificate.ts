/** The certificate for a file that names none. A process makes it for its first client with TLS, and keeps it in memory. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

let own: Promise<KeyPair> | undefined;

export function ownCertificate(): Promise<KeyPair> {
  return (own ??= generate().catch((error: Error) => {
    own = undefined;
    throw error;
  }));
}

async function generate(): Promise<KeyPair> {
  // Joining it to the process's streams would change their mode.
  const thread = new Worker(new URL('certificate-thread.js', import.meta.url), { stdout: true, stderr: true });
  try {
    return ((await once(thread, 'message')) as [KeyPair])[0];
  } finally {
    void thread.terminate();
  }
}
