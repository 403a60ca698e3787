/** `shunt encrypt`. The secret is never an argument, which the process list and the shell's history would show. */
import { buffer } from 'node:stream/consumers';
import { encrypt as seal, newKey } from '../../config/encryption.js';
import { Sources } from '../../config/sources.js';
import { decodeText, withoutLineEnds } from '../../config/text-file.js';
import { UsageError } from './exit.js';
import { askSecret } from './prompt.js';

export interface EncryptOptions {
  newKey?: boolean;
  keyFile?: string;
}

export async function encrypt(options: EncryptOptions): Promise<void> {
  if (options.newKey) {
    process.stdout.write(`${newKey()}\n`);
    return;
  }
  const sources = new Sources('.');
  sources.keyFile = options.keyFile;
  const [key] = sources.keys('--key-file');
  const secret = process.stdin.isTTY
    ? await askSecret('Secret: ')
    : withoutLineEnds(decodeText(await buffer(process.stdin)));
  if (secret === '') throw new UsageError('there is nothing to encrypt; give the secret on standard input');
  process.stdout.write(`${seal(secret, key)}\n`);
}
