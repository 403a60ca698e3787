/** `shunt check`: validates the file without connecting to anything. */
import { stringify } from 'yaml';
import { loadFile } from '../../config/load.js';
import { fileSchema } from '../../config/schema.js';

/** Prints the file with every default filled in. Encoding through the schema masks the secrets. */
export function check(file: string): void {
  const loaded = loadFile(file);
  loaded.default_cluster ??= Object.keys(loaded.clusters)[0];
  // `compat` quotes what a YAML 1.1 reader would not take as text, such as `off`.
  const options = { aliasDuplicateObjects: false, lineWidth: 0, compat: 'yaml-1.1' };
  process.stdout.write(stringify(fileSchema.encode(loaded), options));
}
