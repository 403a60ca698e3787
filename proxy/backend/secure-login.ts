/** Whether a server's settings give a safe way to send it a password itself, as `caching_sha2_password` may ask. */
import type { ServerSettings } from '../../config/settings.js';
import { NEEDS_SECURE_LOGIN } from '../wire/auth-client.js';
import { Refusal } from '../wire/errors.js';

export const isPlainTcp = ({ tls, address }: ServerSettings): boolean => !tls && !('path' in address);

export const hasNoKey = (server: ServerSettings): boolean =>
  server.public_key === undefined && !server.fetch_public_key;

export const hasNoSafeWay = (server: ServerSettings): boolean => isPlainTcp(server) && hasNoKey(server);

/** The server has asked, and there is none. It asks after a wrong token too. */
export const isKeyRefusal = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === NEEDS_SECURE_LOGIN;
