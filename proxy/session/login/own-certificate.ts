/** The certificate for a file that names none. A process makes it for its first client with TLS, and keeps it in memory. */
import { once } from 'node:events';
import { startThread } from '../../threads/start.js';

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
  const thread = startThread(new URL('certificate-thread.js', import.meta.url));
  try {
    return ((await once(thread, 'message')) as [KeyPair])[0];
  } finally {
    void thread.terminate();
  }
}
