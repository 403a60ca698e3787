/** What the greeting offers, and what a client and the proxy then have in common. */
import type { ServerIdentity } from '../../backend/contracts.js';
import { Capability, MariaCapability } from '../../wire/constants.js';
import type { Response, Terms } from '../../wire/handshake.js';

export type Offer = Pick<Terms, 'capabilities' | 'mariaCapabilities'>;

export interface Agreement extends Terms {
  /** What the client calls itself in its connection attributes. */
  readonly program: string | undefined;
}

const union = (flags: Record<string, number>): number => Object.values(flags).reduce((all, flag) => all | flag);

/** The proxy names only the capabilities that it can relay. Whether it offers TLS is not up to the server. */
const SUPPORTED = union(Capability) & ~(Capability.COMPRESS | Capability.SSL);
const MARIA_SUPPORTED = union(MariaCapability);

export const offerOf = (server: ServerIdentity, tls: boolean): Offer => ({
  capabilities: (server.capabilities & SUPPORTED) | (tls ? Capability.SSL : 0),
  mariaCapabilities: server.mariaCapabilities & MARIA_SUPPORTED,
});

export const agree = (offer: Offer, response: Response): Agreement => ({
  capabilities: response.capabilities & offer.capabilities,
  mariaCapabilities: response.mariaCapabilities & offer.mariaCapabilities,
  collation: response.collation,
  program: response.program,
});
