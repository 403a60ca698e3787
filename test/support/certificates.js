// Certificates made for one test run. Each has `cert` and `key` as PEM text, and `certFile` and `keyFile`.
import fs from 'node:fs';
import { isIP } from 'node:net';
import path from 'node:path';
import { requireProgram, run, scratchFolder } from './index.js';

const KEY_TYPE = ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];

const SIGNING_POLICY = `
[ca]
default_ca = authority
[authority]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
copy_extensions = copy
policy = anything
[anything]
commonName = supplied
`;

async function make(name, requestArguments, finish) {
  const cwd = scratchFolder('certificate');
  const openssl = (...args) => run(requireProgram('openssl', { 'apt-get': ['openssl'] }), args, { cwd });
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((file) => path.join(cwd, file));
  const key = ['-newkey', ...KEY_TYPE, '-nodes', '-keyout', keyFile];
  await openssl('req', ...key, '-subj', `/CN=${name}`, '-out', certFile, ...requestArguments);
  await finish?.(openssl, cwd);
  return { certFile, keyFile, cert: fs.readFileSync(certFile, 'utf8'), key: fs.readFileSync(keyFile, 'utf8') };
}

/** An authority, whose `issue` signs a certificate for `names`. */
export async function createAuthority(name = 'Test authority') {
  const authority = await make(name, ['-x509', '-days', '2']);
  const issue = ({ names = ['localhost', '127.0.0.1'], expired = false } = {}) => {
    const alternatives = names.map((one) => `${isIP(one) ? 'IP' : 'DNS'}:${one}`).join();
    const validity = expired ? ['-startdate', '20200101000000Z', '-enddate', '20200102000000Z'] : ['-days', '2'];
    return make(names[0], ['-addext', `subjectAltName=${alternatives}`], (openssl, cwd) => {
      fs.renameSync(path.join(cwd, 'cert.pem'), path.join(cwd, 'request.pem'));
      fs.writeFileSync(path.join(cwd, 'index'), '');
      fs.writeFileSync(path.join(cwd, 'policy'), SIGNING_POLICY);
      const signer = ['-config', 'policy', '-cert', authority.certFile, '-keyfile', authority.keyFile];
      return openssl('ca', '-batch', '-notext', ...signer, ...validity, '-in', 'request.pem', '-out', 'cert.pem');
    });
  };
  return { ...authority, issue };
}
