/** TLS, certificates that run out, and what the file leaves open. */
import { X509Certificate } from 'node:crypto';
import { formatAddress, isLoopback } from '../../../config/address.js';
import type { Settings } from '../../../config/settings.js';
import { tlsCure } from './cures.js';
import type { Patient } from './examine.js';
import type { Finding } from './finding.js';

const NOTICE = 30 * 86_400_000;

function* checkExpiry(what: string, expiry: Date | undefined, server?: string): Generator<Finding> {
  if (expiry === undefined || expiry.getTime() - Date.now() > NOTICE) return;
  const expired = expiry.getTime() < Date.now();
  const message = `${what} ${expired ? 'expired' : 'expires'} on ${expiry.toISOString().slice(0, 10)}`;
  yield { severity: expired ? 'error' : 'warning', check: 'tls', server, message, cure: 'replace it with a new one' };
}

const expiryOf = (pem: string | undefined): Date | undefined =>
  pem ? new Date(new X509Certificate(pem).validTo) : undefined;

export function* checkServerTls({ cluster, servers }: Patient): Generator<Finding> {
  const line = tlsCure(cluster.name);
  if (servers.some(({ settings }) => !settings.tls && !isLoopback(settings.address))) {
    yield { severity: 'note', check: 'tls', message: 'traffic to the servers is not encrypted', cure: line };
  }
  for (const { name: server, settings, monitor } of servers) {
    if (settings.tls?.verify === 'none') {
      const message = "the server's certificate is not verified, so anyone on the way can pose as it";
      yield { severity: 'warning', check: 'tls', server, message, cure: `in place of verify: none, ${line}` };
    }
    yield* checkExpiry("the proxy's certificate for this server", expiryOf(settings.tls?.cert), server);
    if (!(monitor instanceof Error))
      yield* checkExpiry("the server's certificate", monitor.visit.certificateExpiry, server);
  }
}

export function* checkListeners({ listen, tls, admin, users }: Settings): Generator<Finding> {
  const cert = tls ? tls.cert : undefined;
  yield* checkExpiry('the certificate in tls.cert', expiryOf(cert));
  if (!isLoopback(admin.listen) && admin.token === undefined) {
    const message = `the admin port on ${formatAddress(admin.listen)} has no token, so it serves only metrics and health`;
    yield { severity: 'note', check: 'login', message, cure: 'under admin, write token: ${ADMIN_TOKEN}' };
  }
  const open = listen.find((address) => !isLoopback(address));
  if (!open) return;
  if (cert === undefined) {
    const how =
      tls === false ? 'without TLS' : `${tls ? '' : 'without TLS, or '}with a certificate that no authority has signed`;
    const message = `clients reach ${formatAddress(open)} ${how}`;
    yield { severity: 'note', check: 'tls', message, cure: 'write tls: { cert_file: cert.pem, key_file: key.pem }' };
  }
  for (const { name, password, previous_password, networks } of Object.values(users)) {
    if ((password !== '' && previous_password !== '') || networks.length > 0) continue;
    const message = `anyone who reaches ${formatAddress(open)} can log in as ${name}, whose password is empty`;
    yield {
      severity: 'warning',
      check: 'login',
      message,
      cure: `set users.${name}.password or users.${name}.networks`,
    };
  }
}
