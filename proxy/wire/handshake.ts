/** The packets of a login, in both directions. */
import { isUtf8 } from 'node:buffer';
import { Capability, Marker } from './constants.js';
import { ProtocolError } from './errors.js';
import { lenencBytes, u16, u32, u8 } from './packets.js';
import { Reader } from './reader.js';

export const NONCE_SIZE = 20;

const PROTOCOL_VERSION = 10;
/** The greeting carries the nonce in two parts, the first of this size. */
const NONCE_HEAD = 8;
const GREETING_FILLER = 6;
const RESPONSE_FILLER = 19;
/** A TLS request is the fixed part of a response and nothing more. */
const TLS_REQUEST_SIZE = 32;
const LARGEST_PACKET = 1 << 30;
const NUL = u8(0);
/** The connection attributes that may name a client's program, the best first. */
const PROGRAM_ATTRIBUTES = ['program_name', '_client_name'];
const MAX_ATTRIBUTES = 64;
const MAX_PROGRAM_BYTES = 64;

export interface Greeting {
  readonly version: string;
  readonly id: number;
  readonly nonce: Buffer;
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
  readonly status: number;
  readonly authMethod: string;
}

/** The part of a client's answer that is also sent before TLS starts. */
export interface Terms {
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
}

/** Who a client says it is. The buffers are views of the payload. */
export interface Claim {
  readonly user: Buffer;
  readonly token: Buffer;
  /** Undefined when the client knows of no methods. */
  readonly authMethod: string | undefined;
  readonly schema: Buffer | undefined;
}

/** A client's answer to the greeting. The capabilities are its own, which may be more than it was offered. */
export interface Response extends Terms, Claim {
  readonly program: string | undefined;
  readonly zstdLevel: number | undefined;
}

export const terminated = (text: Buffer | string): Buffer =>
  typeof text === 'string' ? Buffer.from(`${text}\0`) : Buffer.concat([text, NUL]);

/** A user's or a schema's name in a login, whose character set is not known yet. */
export const decodeName = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

export const greetingPayload = (greeting: Greeting): Buffer =>
  Buffer.concat([
    u8(PROTOCOL_VERSION),
    terminated(greeting.version),
    u32(greeting.id),
    greeting.nonce.subarray(0, NONCE_HEAD),
    NUL,
    u16(greeting.capabilities),
    u8(greeting.collation),
    u16(greeting.status),
    u16(greeting.capabilities >>> 16),
    u8(NONCE_SIZE + 1),
    Buffer.alloc(GREETING_FILLER),
    u32(greeting.mariaCapabilities),
    greeting.nonce.subarray(NONCE_HEAD),
    NUL,
    terminated(greeting.authMethod),
  ]);

export function parseGreeting(payload: Buffer): Greeting {
  const reader = new Reader(payload);
  if (reader.u8() !== PROTOCOL_VERSION) throw new ProtocolError('the greeting is not that of a MySQL server');
  const version = reader.viewTerminated().toString();
  const id = reader.u32();
  const nonceHead = reader.view(NONCE_HEAD);
  reader.skip(1);
  const lowCapabilities = reader.u16();
  const collation = reader.u8();
  const status = reader.u16();
  const capabilities = lowCapabilities + reader.u16() * 2 ** 16;
  const nonceFieldSize = Math.max(reader.u8(), NONCE_SIZE + 1);
  reader.skip(GREETING_FILLER);
  const mariaCapabilities = readMariaCapabilities(reader, capabilities);
  const nonce = Buffer.concat([nonceHead, reader.view(nonceFieldSize - NONCE_HEAD)], NONCE_SIZE);
  const authMethod = reader.viewTerminated().toString();
  return { version, id, nonce, capabilities, mariaCapabilities, collation, status, authMethod };
}

/** The field is filler unless its sender has cleared bit 0. */
function readMariaCapabilities(reader: Reader, capabilities: number): number {
  const field = reader.u32();
  return capabilities & Capability.MYSQL ? 0 : field;
}

/** On its own, with the SSL capability, this asks for TLS. */
export const termsPayload = (terms: Terms): Buffer =>
  Buffer.concat([
    u32(terms.capabilities),
    u32(LARGEST_PACKET),
    u8(terms.collation),
    Buffer.alloc(RESPONSE_FILLER),
    u32(terms.mariaCapabilities),
  ]);

export const isTlsRequest = (payload: Buffer): boolean =>
  payload.length === TLS_REQUEST_SIZE && (payload.readUInt16LE(0) & Capability.SSL) !== 0;

/** A response that names no schema. Tokens of 251 bytes or more need `PLUGIN_AUTH_LENENC`. */
export function responsePayload(terms: Terms, user: string, authMethod: string, token: Buffer): Buffer {
  const attributes = Buffer.concat(['program_name', 'shunt'].map(lenencBytes));
  return Buffer.concat([
    termsPayload(terms),
    terminated(user),
    lenencBytes(token),
    terminated(authMethod),
    ...(terms.capabilities & Capability.CONNECT_ATTRS ? [lenencBytes(attributes)] : []),
  ]);
}

export function parseResponse(payload: Buffer): Response {
  const reader = new Reader(payload);
  const capabilities = reader.u32();
  if (!(capabilities & Capability.PROTOCOL_41)) throw new ProtocolError('the client speaks a protocol older than 4.1');
  reader.skip(4);
  const collation = reader.u8();
  reader.skip(RESPONSE_FILLER);
  const mariaCapabilities = readMariaCapabilities(reader, capabilities);
  const user = reader.viewTerminated();
  const token = capabilities & Capability.PLUGIN_AUTH_LENENC ? reader.viewLenenc() : readToken(reader, capabilities);
  const schema = capabilities & Capability.CONNECT_WITH_DB ? readSchema(reader) : undefined;
  const authMethod = readMethod(reader, capabilities);
  const program = capabilities & Capability.CONNECT_ATTRS ? readProgram(reader) : undefined;
  const zstdLevel = capabilities & Capability.ZSTD && reader.remaining > 0 ? reader.u8() : undefined;
  return { capabilities, mariaCapabilities, collation, user, token, schema, authMethod, program, zstdLevel };
}

/** The name is only shown to operators, so it is made safe for a terminal, and damaged attributes fail no login. */
function readProgram(response: Reader): string | undefined {
  const attributes = new Map<string, string>();
  try {
    const reader = new Reader(response.view(Math.min(response.lenenc(), response.remaining)));
    const text = (): string => reader.viewLenenc().toString('utf8', 0, MAX_PROGRAM_BYTES);
    for (let i = 0; i < MAX_ATTRIBUTES && reader.remaining > 0; i++) attributes.set(text(), text());
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  const name = PROGRAM_ATTRIBUTES.map((key) => attributes.get(key)).find(Boolean);
  return name?.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');
}

/** `payload` starts with the command's byte. Old clients leave the collation out. */
export function parseChangeUser(payload: Buffer, capabilities: number): Claim & { collation: number | undefined } {
  const reader = new Reader(payload);
  reader.skip(1);
  const user = reader.viewTerminated();
  const token = readToken(reader, capabilities);
  const schema = readSchema(reader);
  const collation = reader.remaining >= 2 ? reader.u16() : undefined;
  return { user, token, schema, collation, authMethod: readMethod(reader, capabilities) };
}

const readToken = (reader: Reader, capabilities: number): Buffer =>
  capabilities & Capability.SECURE_CONNECTION ? reader.view(reader.u8()) : reader.viewTerminated();

function readSchema(reader: Reader): Buffer | undefined {
  const schema = reader.viewTerminated();
  return schema.length > 0 ? schema : undefined;
}

const readMethod = (reader: Reader, capabilities: number): string | undefined =>
  capabilities & Capability.PLUGIN_AUTH ? reader.viewTerminated().toString() : undefined;

export const authSwitchPayload = (authMethod: string, nonce: Buffer): Buffer =>
  Buffer.concat([u8(Marker.EOF), terminated(authMethod), nonce, NUL]);

export function parseAuthSwitch(payload: Buffer): { authMethod: string; nonce: Buffer } {
  const reader = new Reader(payload);
  reader.skip(1);
  // The marker alone is how a server asks for the password hash of MySQL 3.
  const authMethod = reader.viewTerminated().toString() || 'mysql_old_password';
  return { authMethod, nonce: reader.viewRest().subarray(0, NONCE_SIZE) };
}
