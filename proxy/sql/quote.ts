/** Puts a client's text into SQL so that it stays text under every `sql_mode` and character set. */
import { Errno, Refusal } from '../wire/errors.js';
import { Byte, byteClasses, encodeText, isPair } from './charsets.js';

const BACKTICK = 0x60;

/** A string literal in `charset`. It is ASCII without a backslash, which every mode reads alike. */
export function textLiteral(bytes: Buffer, charset: string): string {
  if (!/^[a-z][a-z\d]*$/i.test(charset)) throw malformed('That is not the name of a character set.');
  return `_${charset} X'${bytes.toString('hex')}'`;
}

export const utf8Literal = (text: string): string => textLiteral(Buffer.from(text), 'utf8mb4');

export const utf8List = (texts: readonly string[]): string => texts.map(utf8Literal).join(',');

/** A quoted name for a connection whose `character_set_client` is `charset`. A Buffer is already in that set. */
export function quoteName(name: Buffer | string, charset: string): Buffer {
  const bytes = typeof name === 'string' ? encodeText(name, charset) : name;
  const classes = byteClasses(charset);
  const quoted = Buffer.allocUnsafe(bytes.length * 2 + 2);
  let length = 0;
  quoted[length++] = BACKTICK;
  for (let at = 0; at < bytes.length; at++) {
    const pair = isPair(classes, bytes, at, bytes.length);
    // Half a character would take the next quote as its other half, and the servers drop the byte that follows a
    // character which ends in a backtick.
    const unsafe = pair ? bytes[at + 1] === BACKTICK && at + 2 < bytes.length : classes[bytes[at]] & Byte.LEAD;
    if (unsafe || bytes[at] === 0)
      throw malformed(`A name cannot be quoted in ${charset}. Use valid text, or connect with utf8mb4.`);
    if (pair) quoted[length++] = bytes[at++];
    else if (bytes[at] === BACKTICK) quoted[length++] = BACKTICK;
    quoted[length++] = bytes[at];
  }
  quoted[length++] = BACKTICK;
  return quoted.subarray(0, length);
}

function malformed(message: string): Refusal {
  return new Refusal('malformed_name', message, { errno: Errno.WRONG_ARGUMENTS });
}
