/** Opens and closes the admin port. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Address } from '../../config/settings.js';
import { clearPath } from '../session/login/listeners.js';
import { log } from '../telemetry/log.js';
import { Routes, type AdminHost } from './routes.js';

/** A query string may hold a whole statement to search for. */
const LIMITS = { maxHeaderSize: 128 * 1024 };

export class AdminServer {
  readonly #routes: Routes;
  readonly #server = createServer(LIMITS, (request, response) => void this.#routes.respond(request, response));

  constructor(private readonly host: AdminHost) {
    this.#routes = new Routes(host);
  }

  /** Resolves with the bound address. */
  async listen(): Promise<Address> {
    const address = this.host.settings().listen;
    try {
      if ('path' in address) await clearPath(address.path);
      await once(this.#server.listen(address), 'listening');
    } catch (error) {
      const cause = (error as Error).message;
      throw new Error(`cannot open the admin port (${cause}). Free the address or change admin.listen.`);
    }
    this.#server.on('error', (err) => log.error({ err }, 'the admin port failed to accept a connection'));
    this.#routes.start();
    return 'path' in address ? address : { ...address, port: (this.#server.address() as AddressInfo).port };
  }

  close(): void {
    this.#routes.stop();
    this.#server.close();
    this.#server.closeAllConnections();
  }
}
