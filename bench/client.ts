/** The `mariadb` client, which reads rows faster than a driver in this process would. */
import { LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { run } from '../proxy/sandbox/run.js';

/** It rejects unless the whole result arrives. */
export function streamResult(port: number, schema: string, sql: string): Promise<unknown> {
  const client = requireProgram('mariadb', { 'apt-get': ['mariadb-client-core'] });
  const args = [
    '--no-defaults',
    '--skip-ssl',
    `-h${LOOPBACK}`,
    `-P${port}`,
    '-uapp',
    '-papp',
    '-qN',
    schema,
    '-e',
    sql,
  ];
  return run('/bin/sh', ['-c', 'exec "$@" >/dev/null', 'sh', client, ...args]);
}
