import { lexMode } from '../../dist/proxy/sql/mode.js';
import { scan } from '../../dist/proxy/sql/scan.js';

export const modeOf = (changes = {}) =>
  lexMode({ sqlMode: '', charset: 'utf8mb4', mariadb: true, version: 101119, ...changes });

/** What `modeOf` needs to read SQL as this sandbox server does. */
export async function dialectOf(server) {
  const [major, minor, patch] = (await server.value('SELECT VERSION()')).split(/\D/).map(Number);
  return { mariadb: server.engine.flavor === 'mariadb', version: major * 10000 + minor * 100 + patch };
}

export const MARIADB = modeOf();
export const MYSQL_5 = modeOf({ mariadb: false, version: 50729 });
export const MYSQL_8 = modeOf({ mariadb: false, version: 80400 });

/** Scans text or bytes in the middle of a larger buffer, as they arrive in a packet. */
export function scanned(sql, mode = MARIADB) {
  const buffer = Buffer.concat([Buffer.from("'x."), Buffer.from(sql), Buffer.from("x' FOR UPDATE")]);
  return scan(buffer, 3, 3 + Buffer.byteLength(sql), mode);
}

export const factsOf = (sql, mode) => scanned(sql, mode).shape.facts;
export const causeOf = (sql, mode) => factsOf(sql, mode).primaryCause;
export const textOf = (sql, mode) => scanned(sql, mode).shape.text;
export const tablesOf = (sql, mode) =>
  factsOf(sql, mode).tables.map(({ schema, name }) => (schema ? `${schema}.${name}` : name));

/** Each character of `text` as one byte. */
export const bytes = (text) => Buffer.from(text, 'latin1');

/** fast-check's settings: the same cases on every run, and more of them when FUZZ_RUNS says so. */
export const runs = (usual, share = 1) => ({
  seed: 20260101,
  numRuns: process.env.FUZZ_RUNS ? Math.ceil(Number(process.env.FUZZ_RUNS) * share) : usual,
});
