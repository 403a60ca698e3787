/** The one place that reads files: bounded in size, and decoded as editors save them. */
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { ValueError } from './faults.js';
import { formatSize } from './units.js';

export const MAX_FILE_SIZE = 4 * 2 ** 20;
const CHUNK = 64 * 1024;

/** Reads to the end rather than by the stated size, which a pipe or a device does not have. */
function readBounded(path: string): Buffer {
  const chunks: Buffer[] = [];
  const descriptor = openSync(path, 'r');
  try {
    for (let size = 0; size <= MAX_FILE_SIZE;) {
      const chunk = Buffer.allocUnsafe(CHUNK);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
    throw new ValueError(`the file is larger than the limit of ${formatSize(MAX_FILE_SIZE)}`);
  } finally {
    closeSync(descriptor);
  }
}

/** By the byte-order mark or, without one, by the zero byte of an ASCII first character (YAML 1.2, section 5.2). */
export function encodingOf(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const start = bytes.toString('hex', 0, 4);
  if (/^(0000(feff|00..)|(fffe|..00)0000)/.test(start)) throw new ValueError('the file is UTF-32; save it as UTF-8');
  if (/^(fffe|..00)/.test(start)) return 'utf-16le';
  return /^(feff|00)/.test(start) ? 'utf-16be' : 'utf-8';
}

/** Without byte-order marks at the start, and with `\n` for every line end. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split(/\r\n?|\n/);
    const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
    throw new ValueError('the file is in a legacy encoding such as Windows-1252 or GBK; save it as UTF-8', line);
  }
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.replace(/^\uFEFF+/, '').replace(/\r\r\n|\r\n?/g, '\n');
  } catch {
    throw new ValueError('the file starts as UTF-16 but is cut short or goes on in another encoding; save it as UTF-8');
  }
}

/** Editors and `echo` end a secret with a line end that is no part of it. */
export const withoutLineEnds = (text: string): string => text.replace(/(?<!\n)\n+$/, '');

export function readTextFile(path: string): string {
  try {
    return decodeText(readBounded(path));
  } catch (error) {
    if (error instanceof ValueError) throw error;
    const { errno = 0, code } = error as NodeJS.ErrnoException;
    const cause = code === 'EISDIR' ? 'it is a directory' : (getSystemErrorMap().get(errno)?.[1] ?? code);
    throw new ValueError(`cannot read the file: ${cause}`);
  }
}
