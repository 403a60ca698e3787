/** Makes a certificate and ends. The library takes 100 ms to load and 15 MB, which would otherwise stay. */
import { parentPort } from 'node:worker_threads';
import { generate } from 'selfsigned';

const DAY = 86_400_000;

const { cert, private: key } = await generate([{ name: 'commonName', value: 'Shunt' }], {
  keyType: 'ec',
  algorithm: 'sha256',
  // A client's clock may be behind.
  notBeforeDate: new Date(Date.now() - DAY),
  notAfterDate: new Date(Date.now() + 3650 * DAY),
});
parentPort?.postMessage({ cert, key });
