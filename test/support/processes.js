import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from './root.js';

/**
 * Node's flag for stack traces that name the TypeScript. A proxy's workers inherit it. In NODE_OPTIONS it would also
 * reach the benchmark's proxies, whose memory is measured.
 */
export const SOURCE_MAPS = '--enable-source-maps';

/** No test needs the machine's own authorities, and reading them triples the time that Node takes to start. */
export const PLAIN_ENV = { NODE_EXTRA_CA_CERTS: undefined };

/** Node's flags for a clock that is set back to the last quarter of an hour. The next one empties a proxy's cache. */
export function atQuarterHour() {
  const setBack = `const { now } = Date; Date.now = () => now() - ${Date.now() % 900_000};`;
  return ['--import', `data:text/javascript,${encodeURIComponent(setBack)}`];
}

/** Node's arguments to run `body` as a module. */
export const script = (body) => ['--input-type=module', '-e', body];

/** What such a script imports `file` by, quoted. `file` is relative to the project's root. */
export const moduleUrl = (file) => JSON.stringify(pathToFileURL(path.join(ROOT, file)));

/** The command lines of running processes that contain `text`. */
export function processesNaming(text) {
  return execFileSync('ps', ['-A', '-ww', '-o', 'args='], { encoding: 'utf8' })
    .split('\n')
    .filter((line) => line.includes(text));
}
