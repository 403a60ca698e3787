/** Logins that work only until a server forgets the passwords that it has cached. */
import type { ServerSettings } from '../../../config/settings.js';
import { hasNoKey } from '../../backend/secure-login.js';
import { keyCure, tlsCure } from './cures.js';
import type { Examined, Patient } from './examine.js';
import type { Finding } from './finding.js';
import { isSameKey, needsKey, onlyWhileCached } from './login.js';

/** `actual` is the server's RSA key: empty if it has none, and undefined if that is not known. */
function faultOf(server: ServerSettings, actual: string | undefined, cluster: string): [string, string] | undefined {
  if (hasNoKey(server)) return ['the file has no tls, public_key or fetch_public_key for it', keyCure(cluster)];
  if (actual === '') return ['it has no RSA key', tlsCure(cluster)];
  if (actual === undefined || server.public_key === undefined || isSameKey(server.public_key, actual)) return undefined;
  return [
    'public_key is not its key',
    "in that server's entry, write public_key_file with a copy of public_key.pem from its data directory",
  ];
}

function dependents({ settings, monitor, users }: Examined): string[] {
  const visits = [
    ['the monitor', monitor instanceof Error ? monitor : monitor.visit] as const,
    ...[...users].map(([name, visit]) => [`user ${name}`, visit] as const),
  ];
  return visits.filter(([, visit]) => !(visit instanceof Error) && needsKey(settings, visit)).map(([who]) => who);
}

export function* checkKeys({ cluster, servers }: Patient): Generator<Finding> {
  for (const examined of servers) {
    const { name: server, settings, monitor } = examined;
    const who = dependents(examined);
    const fault = faultOf(settings, monitor instanceof Error ? undefined : monitor.publicKey, cluster.name);
    if (who.length === 0 || !fault) continue;
    const [cause, cure] = fault;
    const severity = settings.drain ? 'warning' : 'error';
    yield { severity, check: 'login', server, message: `${onlyWhileCached(who)}: ${cause}`, cure };
  }
}
