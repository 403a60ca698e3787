/** What the greeting offers, and what a client and the proxy then have in common. */
import type { ServerIdentity } from '../../backend/contracts.js';
import { type Codec, HAS_ZSTD, ZLIB, zstdAt } from '../../wire/codecs.js';
import { Capability, MariaCapability } from '../../wire/constants.js';
import type { Response, Terms } from '../../wire/handshake.js';

export type Offer = Pick<Terms, 'capabilities' | 'mariaCapabilities'>;

export interface Agreement extends Terms {
  /** What the client calls itself in its connection attributes. */
  readonly program: string | undefined;
  readonly compression: Codec | undefined;
}

const union = (flags: Record<string, number>): number => Object.values(flags).reduce((all, flag) => all | flag);

/** The proxy names only the capabilities that it can relay. TLS and compression are not up to the server. */
const SUPPORTED = union(Capability) & ~(Capability.COMPRESS | Capability.ZSTD | Capability.SSL);
const COMPRESSION = Capability.COMPRESS | (HAS_ZSTD ? Capability.ZSTD : 0);
const MARIA_SUPPORTED = union(MariaCapability);

export const offerOf = (server: ServerIdentity, tls: boolean): Offer => ({
  capabilities: (server.capabilities & SUPPORTED) | COMPRESSION | (tls ? Capability.SSL : 0),
  mariaCapabilities: server.mariaCapabilities & MARIA_SUPPORTED,
});

/** As on a server, a client that names both algorithms gets zlib. */
function codecFor({ capabilities, zstdLevel }: Response): Codec | undefined {
  if (capabilities & Capability.COMPRESS) return ZLIB;
  return capabilities & Capability.ZSTD ? zstdAt(zstdLevel) : undefined;
}

export const agree = (offer: Offer, response: Response): Agreement => ({
  capabilities: response.capabilities & offer.capabilities,
  mariaCapabilities: response.mariaCapabilities & offer.mariaCapabilities,
  collation: response.collation,
  program: response.program,
  compression: codecFor(response),
});
