/** What the admin port answers: metrics, health and the status page. It reads snapshots and changes nothing. */
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import type { Settings } from '../../config/settings.js';
import { log } from '../telemetry/log.js';
import type { Scope, Snapshot } from '../telemetry/snapshot.js';
import { denial } from './access.js';
import { renderMetrics } from './metrics.js';
import { overview } from './overview.js';
import { Traffic } from './traffic.js';

export interface AdminHost {
  settings(): Settings['admin'];
  ready(): Promise<boolean>;
  snapshot(scope: Scope): Promise<Snapshot>;
}

interface Answer {
  status?: number;
  type?: string;
  headers?: Record<string, string>;
  body: string | Buffer;
}

/** The page's files are served as they are written, from the package and not from `dist`. */
const PAGE = new URL('../../../proxy/admin/page/', import.meta.url);
const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
};

/** A shape shows only the start of a statement, so the rest of a larger one adds nothing to a search. */
const MAX_SEARCH_BYTES = 1 << 20;

async function searchIn(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    if (size < MAX_SEARCH_BYTES) chunks.push(chunk);
    size += chunk.length;
  }
  return Buffer.concat(chunks).toString('utf8', 0, MAX_SEARCH_BYTES);
}

export class Routes {
  /** Read once, so that requests need no file descriptors. */
  readonly #files = new Map(readdirSync(PAGE).map((file) => [file, readFileSync(new URL(file, PAGE))]));
  readonly #traffic = new Traffic(() => this.host.snapshot('traffic'));

  constructor(private readonly host: AdminHost) {}

  /** Starts to sample the counters. */
  start(): void {
    this.#traffic.start();
  }

  stop(): void {
    this.#traffic.stop();
  }

  async respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const answer = await this.#answer(request).catch((err: unknown): Answer => {
      log.error({ err }, 'an admin request failed');
      return { status: 500, body: 'The request failed; the log has the cause.\n' };
    });
    const { status = 200, type = 'text/plain; charset=utf-8', headers, body } = answer;
    response.writeHead(status, { ...HEADERS, ...headers, 'content-type': type }).end(body);
  }

  async #answer(request: IncomingMessage): Promise<Answer> {
    const { method, url = '/', headers } = request;
    const [path] = url.split('?', 1);
    // A search comes as a body where it is too long for an address, or has literals that do not belong in one.
    const searches = method === 'POST' && path === '/status.json';
    // OPTIONS is what HAProxy's `option httpchk` sends by default.
    if (method !== 'GET' && method !== 'HEAD' && method !== 'OPTIONS' && !searches) {
      return { status: 405, headers: { allow: 'GET, HEAD, OPTIONS' }, body: 'The admin port is read-only.\n' };
    }
    if (path === '/healthz') return { body: 'ok\n' };
    if (path === '/readyz')
      return (await this.host.ready()) ? { body: 'ready\n' } : { status: 503, body: 'not ready\n' };
    if (path === '/metrics') return renderMetrics(await this.host.snapshot('totals'));

    const denied = denial(this.host.settings(), headers);
    if (denied) {
      const challenge = { 'www-authenticate': 'Basic realm="Shunt", charset="UTF-8"' };
      return { status: denied.status, headers: denied.status === 401 ? challenge : {}, body: `${denied.message}\n` };
    }
    if (path === '/status.json') {
      const find = searches ? await searchIn(request) : (new URLSearchParams(url.slice(path.length)).get('find') ?? '');
      const body = JSON.stringify(overview(await this.host.snapshot('overview'), this.#traffic, find));
      return { type: 'application/json', body };
    }
    const file = path === '/' ? 'index.html' : path.slice(1);
    const body = this.#files.get(file);
    if (body) return { type: TYPES[extname(file)], body };
    return { status: 404, body: 'There are /, /status.json, /metrics, /healthz and /readyz.\n' };
  }
}
