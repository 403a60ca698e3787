/** How init protects the connections to the servers: what its flags choose, and which flags cure a refusal. */
import { resolve } from 'node:path';
import type { ServerTls } from '../../../config/settings.js';
import { isKeyRefusal } from '../../backend/secure-login.js';
import { Refusal } from '../../wire/errors.js';
import { certificateFault, splitRefusal } from '../doctor/login.js';
import { UsageError } from '../exit.js';
import type { Tls } from './draft.js';

export interface TlsOptions {
  tls?: boolean;
  caFile?: string[];
  tlsVerify?: ServerTls['verify'];
}

const TLS_WAYS = [
  '  --ca-file FILE                    TLS, trusting the authority that signed the certificate',
  '  --ca-file ca.pem --tls-verify ca  TLS with the certificate that MySQL made itself, which names no host:',
  "                                    copy ca.pem from each server's data directory, and repeat --ca-file",
  '  --tls-verify none                 TLS without verifying: anyone on the way can pose as the server',
];

export const KEY_WAYS = [
  'The password needs TLS or the RSA key of the server. Add one of:',
  '  --tls                             TLS, if a public authority signed the certificate',
  ...TLS_WAYS,
  '  --fetch-public-key                no TLS: trusts whatever RSA key is sent',
].join('\n');

const NAME_WAYS = [
  'The authority is right, but the certificate does not name this host. Use a name that it has, or add:',
  '  --tls-verify ca  checks the authority and not the name, as the certificate that MySQL made itself requires',
].join('\n');

/** One setting for each authority that was given; a server gets the first that it passes. */
export function tlsChoices({ tls, caFile = [], tlsVerify }: TlsOptions, inUrl: boolean): Tls[] {
  if (tlsVerify === 'ca' && caFile.length === 0) {
    throw new UsageError(
      "--tls-verify ca alone would accept any certificate of a public authority; add --ca-file with the server's ca.pem",
    );
  }
  if (tlsVerify === 'none' && caFile.length > 0) {
    throw new UsageError('--tls-verify none would ignore --ca-file; leave one out, or use --tls-verify ca');
  }
  const verify = tlsVerify === 'identity' ? undefined : tlsVerify;
  if (caFile.length > 0) return caFile.map((file) => ({ ca_file: resolve(file), verify }));
  return [verify ? { verify } : Boolean(tls) || inUrl || tlsVerify !== undefined];
}

/** Why a server cannot be used, with the flags that would help. */
export function explainFailure(error: NodeJS.ErrnoException): string {
  if (!(error instanceof Refusal)) return error.message || (error.code ?? 'the connection failed');
  const { cause, cure } = splitRefusal(error);
  if (isKeyRefusal(error)) return `${cause}, as it also does for a wrong one\n${KEY_WAYS}`;
  const fault = certificateFault(error);
  if (fault === 'name') return `${cause}\n${NAME_WAYS}`;
  if (fault) return [cause, 'No trusted authority signed its certificate. Use one of:', ...TLS_WAYS].join('\n');
  return cure ? `${cause}; ${cure}` : cause;
}
