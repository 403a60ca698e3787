import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from './root.js';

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
