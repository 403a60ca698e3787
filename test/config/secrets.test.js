import { createDecipheriv, createPrivateKey } from 'node:crypto';
import path from 'node:path';
import t from 'tap';
import { encrypt, newKey } from '../../dist/config/encryption.js';
import { parseSettings } from '../../dist/config/load.js';
import { createAuthority } from '../support/certificates.js';
import { scratchFolder } from '../support/index.js';
import { faultsOf, fileWith, save, setEnvironment, withPassword } from './files.js';

const folder = scratchFolder('secrets');
const file = path.join(folder, 'shunt.yaml');
const authority = await createAuthority();
const leaf = await authority.issue();
const key = newKey();
const sealed = encrypt('hünter2', Buffer.from(key, 'base64'));

const withUser = (app, rest) => fileWith({ users: { app }, ...rest });
const passwordOf = (text) => parseSettings(text, file).users.app.password;

t.test("a secret's file is found beside the YAML file, and loses only its line end", async (t) => {
  save(folder, 'in/plain', ' a b \n');
  save(folder, 'in/windows', Buffer.from('\uFEFFpässword\r\n', 'utf16le'));
  t.equal(passwordOf(withUser({ password_file: 'in/plain' })), ' a b ');
  t.equal(passwordOf(withUser({ password_file: 'in/windows' })), 'pässword');
});

t.test("a secret's file that is absent, empty or doubled is a fault", async (t) => {
  save(folder, 'empty', '\n');
  const faults = (app) => faultsOf(withUser(app), file);
  t.matchOnly(faults({ password_file: 'absent' }), [/users\.app\.password_file: .*absent: cannot read the file/]);
  t.matchOnly(faults({ password_file: 'empty' }), [/the file is empty/]);
  t.matchOnly(faults({ password: 'a', password_file: 'empty' }), [/not both/]);
  t.matchOnly(faultsOf(fileWith({ admin: { token: '' } })), [/admin\.token: must not be empty/]);
});

t.test('ENC(v1:…) is AES-256-GCM of nonce, ciphertext and tag, with a new nonce each time', async (t) => {
  const bytes = Buffer.from(/^ENC\(v1:(.+)\)$/.exec(sealed)[1], 'base64url');
  const decipher = createDecipheriv('aes-256-gcm', Buffer.from(key, 'base64'), bytes.subarray(0, 12));
  decipher.setAAD(Buffer.from('v1')).setAuthTag(bytes.subarray(-16));
  t.equal(Buffer.concat([decipher.update(bytes.subarray(12, -16)), decipher.final()]).toString(), 'hünter2');
  t.not(encrypt('hünter2', Buffer.from(key, 'base64')), sealed);
});

t.test('the key comes from a variable or a file, and an old key still decrypts during a rotation', async (t) => {
  const keyFile = save(folder, 'shunt.key', `${newKey()}\n${key}\n`);
  t.equal(passwordOf(withUser({ password: sealed }, { encryption_key_file: 'shunt.key' })), 'hünter2');
  for (const variables of [{ SHUNT_KEY: Buffer.from(key, 'base64').toString('hex') }, { SHUNT_KEY_FILE: keyFile }]) {
    await t.test(Object.keys(variables)[0], async (t) => {
      setEnvironment(t, { ...variables, T_SEALED: sealed });
      t.equal(passwordOf(withPassword('${T_SEALED}')), 'hünter2');
    });
  }
});

t.test('a value that cannot be decrypted is a fault, never a password', async (t) => {
  t.matchOnly(faultsOf(withPassword(sealed)), [/:4: users\.app\.password: there is no key.*SHUNT_KEY/]);
  setEnvironment(t, { SHUNT_KEY: key });
  const changed = sealed.slice(0, 30) + (sealed[30] === 'A' ? 'B' : 'A') + sealed.slice(31);
  t.matchOnly(faultsOf(withPassword(changed)), [/another key, or has been changed/]);
  t.matchOnly(faultsOf(withPassword(sealed.replace('v1', 'v2'))), [/has format v2/]);
  t.matchOnly(faultsOf(withPassword('ENC(v1:abc)')), [/cut short/]);
  process.env.SHUNT_KEY = newKey();
  t.matchOnly(faultsOf(withPassword(sealed)), [/another key/]);
  process.env.SHUNT_KEY = 'hunter2';
  t.matchOnly(faultsOf(withPassword(sealed)), [
    /SHUNT_KEY: a key is 32 bytes in base64 or hex; "shunt encrypt --new-key" makes one$/,
  ]);
});

t.test('certificates and keys are read, from files or as text', async (t) => {
  const clusters = { main: { primary: 'db1', tls: { ca_file: authority.certFile } } };
  const settings = parseSettings(fileWith({ tls: { cert_file: leaf.certFile, key: leaf.key }, clusters }));
  t.strictSame(settings.tls, { required: false, cert: leaf.cert.trimEnd(), key: leaf.key });
  t.strictSame(settings.clusters.main.primary.tls, { verify: 'identity', ca: authority.cert.trimEnd() });
});

t.test('a certificate that could not be used is refused before it replaces a good one', async (t) => {
  const locked = createPrivateKey(leaf.key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'pass',
  });
  const cases = [
    [{ cert: leaf.cert, key: authority.key }, /tls\.key: this key does not belong to the certificate$/],
    [{ cert: leaf.cert }, /tls\.key: missing; set key or key_file$/],
    [{ cert: leaf.certFile, key: leaf.key }, /not a certificate in PEM form; to name a file, use cert_file$/],
    [{ cert_file: leaf.keyFile, key: leaf.key }, /tls\.cert_file: not a certificate in PEM form$/],
    [{ cert: leaf.cert, key_file: leaf.key }, /key_file: expected a path; PEM text goes in the key without "_file"$/],
    [{ cert: leaf.cert, key: locked }, /has a passphrase/],
  ];
  for (const [tls, pattern] of cases) t.matchOnly(faultsOf(fileWith({ tls })), [pattern], String(pattern));
});
