/** Checks that every password, token, certificate and key can be had, and is what it should be. */
import { createPrivateKey, createPublicKey, X509Certificate } from 'node:crypto';
import { serversOf } from './check-topology.js';
import type { Entry } from './entry.js';
import { ValueError } from './faults.js';
import type { Sources } from './sources.js';

/** The entry that gives `key`: itself, or `key_file`. */
function sourceOf(section: Entry, key: string): Entry {
  const file = section.get(`${key}_file`);
  return file.present ? file : section.get(key);
}

function demand(section: Entry, key: string, advice = ''): void {
  const entry = sourceOf(section, key);
  if (entry.present || section.faulty) return;
  entry.fault(`${section.has(key) ? 'has no value' : 'missing'}; set ${key} or ${key}_file${advice}`);
}

const demandPassword = (section: Entry): void =>
  demand(section, 'password', '. Write "" for an empty password, and quote one that starts with # or &');

class SecretCheck {
  private readonly certificates = new Map<string, X509Certificate>();

  constructor(private readonly sources: Sources) {}

  text(section: Entry, key: string): string | undefined {
    const entry = sourceOf(section, key);
    const fromFile = entry === section.get(`${key}_file`);
    if (fromFile && section.get(key).present) entry.fault(`set ${key} or ${key}_file, not both`);
    if (entry.text === undefined) return undefined;
    const text = entry.attempt(() => this.sources.value({ [fromFile ? `${key}_file` : key]: entry.text }, key));
    // A secret's file is empty while it is being written, and must not let anyone in without a password then.
    if (fromFile && text === '')
      entry.fault(`the file is empty${key === 'password' ? '; for no password write password: ""' : ''}`);
    return entry.faulty ? undefined : text;
  }

  private pem<T>(section: Entry, key: string, what: string, parse: (text: string) => T): T | undefined {
    const text = this.text(section, key);
    if (text === undefined) return undefined;
    const entry = sourceOf(section, key);
    return entry.attempt(() => {
      try {
        return parse(text);
      } catch {
        if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(text)) {
          throw new ValueError('the key has a passphrase; remove it with "openssl pkey"');
        }
        const isPath = entry === section.get(key) && !text.includes('-----BEGIN');
        throw new ValueError(`not ${what} in PEM form${isPath ? `; to name a file, use ${key}_file` : ''}`);
      }
    });
  }

  private certificate(section: Entry, key: string): X509Certificate | undefined {
    return this.pem(section, key, 'a certificate', (text) => {
      const certificate = this.certificates.get(text) ?? new X509Certificate(text);
      this.certificates.set(text, certificate);
      return certificate;
    });
  }

  tls(section: Entry, authority: string): void {
    if (!(section.value instanceof Map)) return;
    this.certificate(section, authority);
    if (sourceOf(section, 'key').present) demand(section, 'cert');
    if (sourceOf(section, 'cert').present) demand(section, 'key');
    const certificate = this.certificate(section, 'cert');
    const key = this.pem(section, 'key', 'a private key', createPrivateKey);
    if (certificate && key && !certificate.checkPrivateKey(key)) {
      sourceOf(section, 'key').fault('this key does not belong to the certificate');
    }
  }

  connection(section: Entry): void {
    this.tls(section.get('tls'), 'ca');
    this.pem(section, 'public_key', 'a public key', createPublicKey);
  }
}

export function checkSecrets(root: Entry, sources: Sources): void {
  const check = new SecretCheck(sources);
  const keyFile = root.get('encryption_key_file');
  sources.keyFile = keyFile.text;
  if (keyFile.text !== undefined) keyFile.attempt(() => sources.keys());

  check.tls(root.get('tls'), 'client_ca');
  if (check.text(root.get('admin'), 'token') === '') sourceOf(root.get('admin'), 'token').fault('must not be empty');

  const users = root.get('users').members;
  for (const user of users) check.text(user, 'previous_password');
  const others = [...users, root.get('server_accounts')].flatMap((user) => user.get('logins').members);
  for (const login of [...users, ...others]) {
    demandPassword(login);
    check.text(login, 'password');
  }

  const monitor = root.get('monitor');
  const clusters = root.get('clusters').members;
  check.text(monitor, 'password');
  for (const cluster of clusters) {
    check.text(cluster.get('monitor'), 'password');
    for (const section of [cluster, ...serversOf(cluster)]) check.connection(section);
  }
  const own = clusters.map((cluster) => cluster.get('monitor'));
  if (own.length > 0 && own.every((each) => each.get('user').present && sourceOf(each, 'password').present)) return;
  if (!monitor.present)
    monitor.fault("missing; it takes the user and password of the proxy's own account on the servers");
  if (!monitor.faulty && !monitor.get('user').present && !own.every((each) => each.get('user').present)) {
    monitor.get('user').fault("missing; it names the proxy's own account on the servers");
  }
  if (!own.every((each) => sourceOf(each, 'password').present)) demandPassword(monitor);
}
