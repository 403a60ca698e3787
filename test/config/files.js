// Small files for the tests of the loader.
import fs from 'node:fs';
import path from 'node:path';
import { ConfigError, parseSettings } from '../../dist/config/load.js';

export const SMALLEST = `monitor: { user: monitor, password: watchful }
users:
  app:
    password: s3cret
clusters:
  main:
    primary: db1:3306
`;

/** The smallest file as JSON, with its top-level keys replaced by those of `rest`. */
export function fileWith(rest) {
  const file = {
    monitor: { user: 'monitor', password: 'watchful' },
    users: { app: { password: 's3cret' } },
    clusters: { main: { primary: 'db1' } },
    ...rest,
  };
  return JSON.stringify(file, undefined, 1);
}

export const withPassword = (spelling) => SMALLEST.replace('s3cret', () => spelling);

/** The ConfigError that `load` throws. */
export function errorOf(load) {
  try {
    load();
  } catch (error) {
    if (error instanceof ConfigError) return error;
    throw error;
  }
  throw new Error('the file was accepted');
}

/** The printed faults of a file's text, one to a line. */
export const faultsOf = (text, file) => errorOf(() => parseSettings(text, file)).message.split('\n');

export function save(folder, name, content) {
  const file = path.join(folder, name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, content);
  return file;
}

export function setEnvironment(t, variables) {
  Object.assign(process.env, variables);
  t.teardown(() => Object.keys(variables).forEach((name) => delete process.env[name]));
}
