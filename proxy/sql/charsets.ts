/** What the client's character set means for reading its SQL. */
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';

/** Bits of a byte's class. */
export const Byte = { SPACE: 1, WORD: 2, DIGIT: 4, HEX: 8, LEAD: 16, TRAIL: 32 } as const;

type Range = readonly [first: number, last: number];

/** The sets in which the second byte of a character can look like a backslash or a backtick. */
// prettier-ignore
const DOUBLE_BYTE = new Map<string, { lead: Range[]; trail: Range[] }>([
  ['gbk', { lead: [[0x81, 0xfe]], trail: [[0x40, 0x7e], [0x80, 0xfe]] }],
  ['gb18030', { lead: [[0x81, 0xfe]], trail: [[0x40, 0x7e], [0x80, 0xfe]] }],
  ['big5', { lead: [[0xa1, 0xf9]], trail: [[0x40, 0x7e], [0xa1, 0xfe]] }],
  ['sjis', { lead: [[0x81, 0x9f], [0xe0, 0xfc]], trail: [[0x40, 0x7e], [0x80, 0xfc]] }],
  ['cp932', { lead: [[0x81, 0x9f], [0xe0, 0xfc]], trail: [[0x40, 0x7e], [0x80, 0xfc]] }],
]);

/** The servers take the no-break space of these sets as white space. */
// prettier-ignore
const NO_BREAK_SPACE = new Map<string, number>([
  ['armscii8', 0xa0], ['cp1250', 0xa0], ['dec8', 0xa0], ['geostd8', 0xa0], ['greek', 0xa0], ['hebrew', 0xa0],
  ['latin1', 0xa0], ['latin2', 0xa0], ['latin5', 0xa0], ['latin7', 0xa0],
  ['cp852', 0xff], ['cp866', 0xff], ['keybcs2', 0xff],
]);

/** iconv-lite's names, where they differ from the servers'. */
// prettier-ignore
const ENCODINGS = new Map([
  ['latin1', 'cp1252'], ['latin7', 'iso885913'], ['dec8', 'latin1'], ['hp8', 'hproman8'], ['ujis', 'eucjp'],
  ['eucjpms', 'eucjp'], ['macce', 'maccenteuro'], ['geostd8', 'georgianps'],
]);

const classesByCharset = new Map<string, Uint8Array>();
let iconv: typeof Iconv | undefined;

/** The `Byte` bits of each of the 256 bytes. */
export function byteClasses(charset: string): Uint8Array {
  const key = DOUBLE_BYTE.has(charset) || NO_BREAK_SPACE.has(charset) ? charset : '';
  let classes = classesByCharset.get(key);
  if (classes === undefined) classesByCharset.set(key, (classes = classify(key)));
  return classes;
}

function classify(charset: string): Uint8Array {
  const pairs = DOUBLE_BYTE.get(charset);
  return Uint8Array.from({ length: 256 }, (_, byte) => {
    const character = String.fromCharCode(byte);
    const holds = ([first, last]: Range): boolean => byte >= first && byte <= last;
    if (/[\t-\r ]/.test(character) || byte === NO_BREAK_SPACE.get(charset)) return Byte.SPACE;
    return (
      (byte >= 0x80 || /[\w$]/.test(character) ? Byte.WORD : 0) |
      (/\d/.test(character) ? Byte.DIGIT : 0) |
      (/[\da-f]/i.test(character) ? Byte.HEX : 0) |
      (pairs?.lead.some(holds) ? Byte.LEAD : 0) |
      (pairs?.trail.some(holds) ? Byte.TRAIL : 0)
    );
  });
}

/** Whether the bytes at `at` are one character of two bytes, whose second must not be read alone. */
export function isPair(classes: Uint8Array, bytes: Buffer, at: number, end: number): boolean {
  return (classes[bytes[at]] & Byte.LEAD) !== 0 && at + 1 < end && (classes[bytes[at + 1]] & Byte.TRAIL) !== 0;
}

/** The tables load on first use: most processes only ever see ASCII and UTF-8. */
function codecFor(charset: string): { iconv: typeof Iconv; encoding: Iconv.Encoding } | undefined {
  if (charset.startsWith('utf8') || charset === 'binary') return undefined;
  iconv ??= createRequire(import.meta.url)('iconv-lite') as typeof Iconv;
  const encoding = ENCODINGS.get(charset) ?? charset;
  return iconv.encodingExists(encoding) ? { iconv, encoding } : { iconv, encoding: 'latin1' };
}

export function decodeText(bytes: Buffer, charset: string, start = 0, end = bytes.length): string {
  let at = start;
  while (at < end && bytes[at] < 0x80) at++;
  if (at === end) return bytes.toString('latin1', start, end);
  const codec = codecFor(charset);
  return codec ? codec.iconv.decode(bytes.subarray(start, end), codec.encoding) : bytes.toString('utf8', start, end);
}

export function encodeText(text: string, charset: string): Buffer {
  const codec = Buffer.byteLength(text) === text.length ? undefined : codecFor(charset);
  return codec ? codec.iconv.encode(text, codec.encoding) : Buffer.from(text);
}

/** Whether even ASCII takes several bytes in this character set, or in that of this collation. */
export const isWide = (name: string): boolean => /^(ucs2|utf16|utf32)/.test(name);
