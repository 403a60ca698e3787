/** From a file to settings, or to everything that is wrong with it. */
import { dirname } from 'node:path';
import { checkSecrets } from './check-secrets.js';
import { checkShards } from './check-shards.js';
import { checkTopology } from './check-topology.js';
import { parseEntries } from './document.js';
import type { Entry } from './entry.js';
import { ConfigError, type Fault, ValueError } from './faults.js';
import { reportBareKeys, reportIssues } from './issues.js';
import { resolveSettings } from './resolve.js';
import { type ConfigFile, fileSchema } from './schema.js';
import type { Settings } from './settings.js';
import { Sources } from './sources.js';
import { readTextFile } from './text-file.js';

export { ConfigError };

/** A container's number of cores is known to whoever starts it, not to whoever writes the file. */
function takeWorkersFromEnvironment(root: Entry): void {
  const { SHUNT_WORKERS } = process.env;
  if (!SHUNT_WORKERS || !(root.value instanceof Map) || root.get('workers').present) return;
  root.value.set('workers', Object.assign(root.child('workers (from SHUNT_WORKERS)'), { value: SHUNT_WORKERS }));
}

function validate(file: string, read: () => string, sources: Sources): ConfigFile {
  const faults: Fault[] = [];
  try {
    const root = parseEntries(read(), faults);
    if (root) {
      takeWorkersFromEnvironment(root);
      const { data, error } = fileSchema.safeParse(root.toData());
      if (error) reportIssues(root, error.issues);
      // These read the entries, not the schema's result, so that one run finds the faults of every kind.
      if (root.value instanceof Map) {
        checkSecrets(root, sources);
        checkTopology(root);
        checkShards(root);
        reportBareKeys(root);
      }
      if (data && faults.length === 0) return data;
    }
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    faults.push({ line: error.line, cause: error.message });
  }
  throw new ConfigError(file, faults);
}

function settingsOf(file: string, read: () => string): Settings {
  const sources = new Sources(dirname(file));
  return resolveSettings(validate(file, read, sources), sources);
}

/** Throws ConfigError. */
export function loadSettings(file: string): Settings {
  return settingsOf(file, () => readTextFile(file));
}

/** As if `text` were saved as `file`. Throws ConfigError. */
export function parseSettings(text: string, file = 'shunt.yaml'): Settings {
  return settingsOf(file, () => text);
}

/** The file's own keys with their defaults. Throws ConfigError. */
export function loadFile(file: string): ConfigFile {
  return validate(file, () => readTextFile(file), new Sources(dirname(file)));
}

/** The certificate, key and secret files that `file` names, as far as it can be read. */
export function namedFiles(file: string): string[] {
  const sources = new Sources(dirname(file));
  try {
    const root = parseEntries(readTextFile(file), []);
    if (root) checkSecrets(root, sources);
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
  }
  return [...sources.files];
}
