/** The PROXY protocol, versions 1 and 2: a balancer's header that names the real client. */
import { isIP, SocketAddress } from 'node:net';
import { ProtocolError } from './errors.js';

export interface ProxyHeader {
  readonly size: number;
  /** Undefined when the balancer speaks for itself, as in a health check, or for a client without an IP address. */
  readonly address: string | undefined;
  readonly port?: number;
}

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_LONGEST = 107;
const V1_FAMILIES = new Map([
  ['TCP4', 4],
  ['TCP6', 6],
]);

const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_SIZE = 16;
const V2Command = { LOCAL: 0x20, PROXY: 0x21 } as const;
const V2Family = { IPV4: 1, IPV6: 2, UNIX: 3 } as const;
const PORTS_SIZE = 4;

function startsLike(bytes: Buffer, signature: Buffer): boolean {
  const size = Math.min(bytes.length, signature.length);
  return bytes.compare(signature, 0, size, 0, size) === 0;
}

export const startsLikeProxyHeader = (bytes: Buffer): boolean =>
  startsLike(bytes, V1_SIGNATURE) || startsLike(bytes, V2_SIGNATURE);

/** Undefined while more bytes are needed. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (startsLike(bytes, V1_SIGNATURE)) return parseV1(bytes);
  if (startsLike(bytes, V2_SIGNATURE)) return parseV2(bytes);
  throw new ProtocolError('the connection does not start with a PROXY protocol header');
}

const malformed = (): ProtocolError => new ProtocolError('the PROXY protocol header is malformed');

const isPort = (text: string): boolean => /^\d{1,5}$/.test(text) && Number(text) <= 0xffff;

/** One spelling per address, so that logs and the count of failed logins agree on it. */
const shortestIpv6 = (address: string): string => new SocketAddress({ address, family: 'ipv6' }).address;

function parseV1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_LONGEST).indexOf('\r\n');
  if (end < 0) {
    if (bytes.length >= V1_LONGEST) throw malformed();
    return undefined;
  }
  const size = end + 2;
  const [, protocol, source, destination, ...ports] = bytes.toString('latin1', 0, end).split(' ');
  if (protocol === 'UNKNOWN') return { size, address: undefined };
  const family = V1_FAMILIES.get(protocol);
  if (ports.length !== 2 || !ports.every(isPort)) throw malformed();
  if (isIP(source) !== family || isIP(destination) !== family || source.includes('%')) throw malformed();
  return { size, address: family === 4 ? source : shortestIpv6(source), port: Number(ports[0]) };
}

function parseV2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_SIZE) return undefined;
  const command = bytes[V2_SIGNATURE.length];
  const family = bytes[V2_SIGNATURE.length + 1] >> 4;
  const size = V2_FIXED_SIZE + bytes.readUInt16BE(V2_SIGNATURE.length + 2);
  if (command !== V2Command.LOCAL && (command !== V2Command.PROXY || family > V2Family.UNIX)) throw malformed();
  if (bytes.length < size) return undefined;
  if (command === V2Command.LOCAL || (family !== V2Family.IPV4 && family !== V2Family.IPV6)) {
    return { size, address: undefined };
  }
  const addressSize = family === V2Family.IPV4 ? 4 : 16;
  if (size < V2_FIXED_SIZE + 2 * addressSize + PORTS_SIZE) throw malformed();
  const source = bytes.subarray(V2_FIXED_SIZE, V2_FIXED_SIZE + addressSize);
  const port = bytes.readUInt16BE(V2_FIXED_SIZE + 2 * addressSize);
  if (family === V2Family.IPV4) return { size, address: source.join('.'), port };
  return { size, address: shortestIpv6(source.toString('hex').replace(/.{4}(?=.)/g, '$&:')), port };
}
