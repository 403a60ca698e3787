/** Client addresses and the CIDR ranges that they are checked against. */
import { BlockList, isIPv4, type Socket } from 'node:net';

/** What a server calls a client on a Unix socket. */
export const LOCAL = 'localhost';

const MAPPED_IPV4 = '::ffff:';

/** A listener on `::` sees IPv4 clients under a prefix. */
export function unmapped(address: string): string {
  const tail = address.startsWith(MAPPED_IPV4) ? address.slice(MAPPED_IPV4.length) : '';
  return isIPv4(tail) ? tail : address;
}

/** Undefined when the client has gone already. */
export const peerAddress = ({ remoteAddress }: Socket): string | undefined => remoteAddress && unmapped(remoteAddress);

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv4(address) ? 'ipv4' : 'ipv6');

export class Networks {
  readonly empty: boolean;
  private readonly ranges = new BlockList();

  /** Each range is `ADDRESS/BITS`. */
  constructor(ranges: readonly string[]) {
    this.empty = ranges.length === 0;
    for (const range of ranges) {
      const [address, prefix] = range.split('/');
      this.ranges.addSubnet(address, Number(prefix), familyOf(address));
    }
  }

  /** A client on a Unix socket counts as one on loopback. */
  has(address: string): boolean {
    if (this.empty) return false;
    if (address === LOCAL) return this.has('127.0.0.1') || this.has('::1');
    return this.ranges.check(address, familyOf(address));
  }
}
