/** The ways to a login that is safe and lasts, as keys of the file. */
import { certificateFault } from './login.js';

const OWN_CERTIFICATE =
  'for the certificate that MySQL made itself, copy ca.pem from its data directory and write ' +
  "tls: { ca_file: ca.pem, verify: ca } in that server's entry, since each has its own authority and names no host";

const UNVERIFIED = 'tls: { verify: none } encrypts without verifying, so anyone on the way can pose as the server';

export const tlsCure = (cluster: string): string =>
  `in clusters.${cluster}, write tls: { ca_file: FILE } with the authority that signed the certificates; ${OWN_CERTIFICATE}`;

export const keyCure = (cluster: string): string =>
  `${tlsCure(cluster)}. Without TLS, write public_key_file with a copy of that server's public_key.pem, ` +
  'or fetch_public_key: true, which trusts whatever key is sent';

/** Undefined for an error that is not about verifying a certificate. */
export function certificateCure(error: unknown, cluster: string): string | undefined {
  const fault = certificateFault(error);
  if (fault === 'authority') return `${tlsCure(cluster)}. Failing that, ${UNVERIFIED}`;
  return (
    fault &&
    'under tls, write server_name with a name that the certificate has; or verify: ca, which checks the authority ' +
      'and not the name, as the certificate that MySQL made itself requires'
  );
}
