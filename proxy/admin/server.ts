/** The admin port's sockets. */
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { adminRoom } from '../session/login/descriptors.js';
import { Routes, type AdminHost } from './routes.js';

/** A query string may hold a whole statement to search for. */
const LIMITS = { maxHeaderSize: 128 * 1024 };
const SILENCE_MS = 60_000;
/** For a request that is on its way when the proxy ends. */
const LAST_MOMENT_MS = 100;

export class AdminServer {
  readonly #routes: Routes;
  readonly #server = createServer(LIMITS, (request, response) => void this.#respond(request, response));
  /** In the order of their last requests. */
  readonly #sockets = new Set<Socket>();
  readonly #awaitingAnswer = new WeakSet<Socket>();
  #retired = false;

  constructor(host: AdminHost) {
    this.#routes = new Routes(host);
  }

  start(): void {
    this.#routes.start();
  }

  /** Where there are too many sockets, the one that has been quiet for longest makes way, so idle ones shut nobody out. */
  accept(socket: Socket): void {
    if (this.#sockets.size >= adminRoom()) {
      const all = [...this.#sockets];
      this.#sockets.delete((all.find((each) => !this.#awaitingAnswer.has(each)) ?? all[0]).destroy());
    }
    this.#sockets.add(socket);
    socket.setTimeout(SILENCE_MS, () => socket.destroy()).once('close', () => this.#sockets.delete(socket));
    this.#server.emit('connection', socket);
    socket.resume();
  }

  /** For when no more sockets are accepted. Each one ends after its next request, so that its client finds a successor. */
  retire(): void {
    this.#retired = true;
  }

  close(): void {
    this.#routes.stop();
    this.retire();
    for (const socket of this.#sockets) socket.setTimeout(LAST_MOMENT_MS);
  }

  async #respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { socket } = request;
    if (this.#sockets.delete(socket)) this.#sockets.add(socket);
    if (this.#retired) response.setHeader('connection', 'close');
    this.#awaitingAnswer.add(socket);
    await this.#routes.respond(request, response);
    this.#awaitingAnswer.delete(socket);
  }
}
