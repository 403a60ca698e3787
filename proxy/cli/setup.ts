/** `shunt setup`. It prints nothing but SQL, so that it can be piped into a client. */
import { loadSettings } from '../../config/load.js';
import { setupSql } from '../commit/setup.js';

export function setup(file: string): void {
  process.stdout.write(setupSql(loadSettings(file)));
}
