/** The addresses that the file gives a cluster, and so its servers. */
import type { ClusterSettings, ServerSettings } from '../../config/settings.js';
import { Endpoint, type EndpointHost } from './endpoint.js';
import type { Server } from './server.js';

export interface RosterHost extends Omit<EndpointHost, 'mayHaveOthers'> {
  /** As in `Roles`. */
  isDeserted(instance: string): boolean;
}

export class Roster {
  /** The primary's comes first. */
  private endpoints: readonly Endpoint[] = [];
  private readonly host: EndpointHost;

  constructor(host: RosterHost) {
    this.host = {
      ...host,
      // The primary's name is followed at once, but not back to a server that it has just left.
      mayHaveOthers: (endpoint, found) =>
        endpoint !== this.endpoints[0] || found.every((each) => host.isDeserted(each)),
      checked: (server, reconnected) => {
        host.checked(server, reconnected);
        this.endpoints.find(({ servers }) => servers.includes(server))?.checked(server);
      },
    };
  }

  get servers(): Server[] {
    return this.endpoints.flatMap(({ servers }) => servers);
  }

  /** The one that the file calls the primary, unless that name stands for several. */
  get named(): Server | undefined {
    const { servers } = this.endpoints[0];
    return servers.length === 1 ? servers[0] : undefined;
  }

  configure({ primary, replicas }: ClusterSettings): void {
    const before = this.endpoints;
    const keep = (wanted: ServerSettings): Endpoint => {
      const endpoint = before.find(({ settings }) => settings.name === wanted.name);
      endpoint?.configure(wanted);
      return endpoint ?? new Endpoint(wanted, this.host);
    };
    this.endpoints = [primary, ...replicas].map(keep);
    for (const endpoint of before) if (!this.endpoints.includes(endpoint)) endpoint.close();
  }

  close(): void {
    for (const endpoint of this.endpoints) endpoint.close();
  }
}
