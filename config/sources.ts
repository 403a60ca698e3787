/** What the file takes from outside itself: other files, and the key for its encrypted values. */
import { resolve } from 'node:path';
import { decrypt, isEncrypted, parseKeys } from './encryption.js';
import { ValueError } from './faults.js';
import { readTextFile, withoutLineEnds } from './text-file.js';

function naming<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof ValueError ? new ValueError(`${subject}: ${error.message}`) : error;
  }
}

/** Lives for one load. Each file is read once, so that what was checked is what is used. */
export class Sources {
  /** Every file that was asked for, also if it could not be read. */
  readonly files = new Set<string>();
  private readonly texts = new Map<string, string>();
  /** Takes precedence over the environment. */
  keyFile: string | undefined;

  constructor(private readonly directory: string) {}

  locate(path: string): string {
    return resolve(this.directory, path);
  }

  /** The value of `key` or of `key_file`, decrypted. */
  value<K extends string>(section: Partial<Record<K | `${K}_file`, string>>, key: K): string | undefined {
    const file = section[`${key}_file`];
    const text = file === undefined ? section[key] : this.read(this.locate(file));
    return text !== undefined && isEncrypted(text) ? decrypt(text, () => this.keys()) : text;
  }

  /** `keyFileName` is what the user calls `keyFile`. */
  keys(keyFileName = 'encryption_key_file'): Buffer[] {
    const { SHUNT_KEY, SHUNT_KEY_FILE } = process.env;
    if (this.keyFile !== undefined) return this.keysIn(this.locate(this.keyFile));
    if (SHUNT_KEY) return naming('SHUNT_KEY', () => parseKeys(SHUNT_KEY));
    if (SHUNT_KEY_FILE) return this.keysIn(resolve(SHUNT_KEY_FILE));
    throw new ValueError(`there is no key for ENC(…) values; set SHUNT_KEY, SHUNT_KEY_FILE or ${keyFileName}`);
  }

  private keysIn(path: string): Buffer[] {
    const text = this.read(path);
    return naming(path, () => parseKeys(text));
  }

  private read(path: string): string {
    let text = this.texts.get(path);
    if (text === undefined) {
      if (path.includes('-----BEGIN'))
        throw new ValueError('expected a path; PEM text goes in the key without "_file"');
      this.files.add(path);
      text = withoutLineEnds(naming(path, () => readTextFile(path)));
      this.texts.set(path, text);
    }
    return text;
  }
}
