/** Reads a script once, so that every target runs the text that was checked. */
import { createReadStream } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { decodeText, encodingOf } from '../../../config/text-file.js';
import { formatSize } from '../../../config/units.js';
import { UsageError } from '../exit.js';

/** Node cannot search a larger buffer. */
const MAX_SCRIPT_SIZE = 2 ** 31;
const [CR, LF] = [0x0d, 0x0a];
const GZIP = Buffer.of(0x1f, 0x8b);

export const STANDARD_INPUT = '-';

async function readAll(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of file === STANDARD_INPUT ? process.stdin : createReadStream(file)) {
    size += (chunk as Buffer).length;
    if (size >= MAX_SCRIPT_SIZE) throw new Error(`it has ${formatSize(MAX_SCRIPT_SIZE)} or more; apply it in parts`);
    chunks.push(chunk as Buffer);
  }
  return Buffer.concat(chunks);
}

/** In place. As in the mysql client, CRLF is LF inside strings too; a dump escapes both bytes. */
function withPlainLineEnds(bytes: Buffer): Buffer {
  if (!bytes.includes(CR)) return bytes;
  const endsLinesWithCr = !bytes.includes(LF);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] !== CR) bytes[length++] = bytes[at];
    else if (bytes[at + 1] !== LF) bytes[length++] = endsLinesWithCr ? LF : CR;
  }
  return bytes.subarray(0, length);
}

/** Only UTF-16 is decoded: a dump's strings may hold any bytes. */
export async function readScript(file: string): Promise<Buffer> {
  try {
    const bytes = await readAll(file);
    if (GZIP.equals(bytes.subarray(0, GZIP.length))) throw new Error('it is compressed; pipe it through gunzip');
    return encodingOf(bytes) === 'utf-8' ? withPlainLineEnds(bytes) : Buffer.from(decodeText(bytes));
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    throw new UsageError(`cannot read ${file}: ${getSystemErrorMap().get(errno)?.[1] ?? message}`);
  }
}
