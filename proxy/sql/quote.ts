/** Puts a client's text into SQL so that it stays text under every `sql_mode` and character set. */
import { Errno, Refusal } from '../wire/errors.js';
import { Byte, byteClasses, encodeText, isPair } from './charsets.js';

const BACKTICK = 0x60;

/** A string literal in `charset`. It is ASCII without a backslash, which every mode reads alike. */
export function textLiteral(bytes: Buffer, charset: string): string {
  if (!/^[a-z][a-z\d]*$/i.test(charset)) throw malformed('That is not the name of a character set.');
  return `_${charset} X'${bytes.toString('hex')}'`;
}

/** A quoted name for a connection whose `character_set_client` is `charset`. A Buffer is already in that set. */
export function quoteName(name: Buffer | string, charset: string): Buffer {
  const bytes = typeof name === 'string' ? encodeText(name, charset) : name;
  const classes = byteClasses(charset);
  const quoted = Buffer.allocUnsafe(bytes.length * 2 + 2);
  let length = 0;
  quoted[length++] = BACKTICK;
  for (let at = 0; at < bytes.length; at++) {
    if (isPair(classes, bytes, at, bytes.length)) quoted[length++] = bytes[at++];
    else if (bytes[at] === BACKTICK) quoted[length++] = BACKTICK;
    else if (bytes[at] === 0 || classes[bytes[at]] & Byte.LEAD) {
      // Half a character would take the next quote as its other half.
      throw malformed(`A name is not valid ${charset} text. Send it in the connection's character set.`);
    }
    quoted[length++] = bytes[at];
  }
  quoted[length++] = BACKTICK;
  return quoted.subarray(0, length);
}

function malformed(message: string): Refusal {
  return new Refusal('malformed_name', message, { errno: Errno.WRONG_ARGUMENTS });
}
