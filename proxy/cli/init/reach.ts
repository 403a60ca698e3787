/** Finds the setting with which the proxy gets into a server. */
import { ConfigError, parseSettings } from '../../../config/load.js';
import type { Login, ServerSettings } from '../../../config/settings.js';
import { certificateFault, type Entry, tryLogin } from '../doctor/login.js';
import { UsageError } from '../exit.js';
import type { Tls } from './draft.js';

export interface Reached {
  readonly tls: Tls;
  readonly server: ServerSettings;
  readonly outcome: Entry | Error;
}

/** A server with every default, as the proxy would connect to it. */
export function settingsFor(primary: string, tls: Tls, fetchPublicKey: boolean): ServerSettings {
  const file = {
    monitor: { user: '-', password: '' },
    users: { '-': { password: '' } },
    clusters: { main: { primary, tls, fetch_public_key: fetchPublicKey } },
  };
  try {
    return parseSettings(JSON.stringify(file)).clusters.main.primary;
  } catch (error) {
    throw error instanceof ConfigError ? new UsageError(error.faults[0].cause) : error;
  }
}

/**
 * Tries the authorities in turn; a wrong one fails before any login is sent. They cannot be joined in one file, because
 * those that MySQL makes all have the same name, and OpenSSL looks at only the first of a name.
 */
export async function reach(
  name: string,
  [tls, ...others]: readonly Tls[],
  fetchPublicKey: boolean,
  login: Login,
): Promise<Reached> {
  const server = settingsFor(name, tls, fetchPublicKey);
  const outcome = await tryLogin(server, login).catch((error: Error) => error);
  if (others.length > 0 && certificateFault(outcome) === 'authority') return reach(name, others, fetchPublicKey, login);
  return { tls, server, outcome };
}
