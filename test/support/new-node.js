// A Node that has zstd, for the proxy of a test that may itself run on an older one.
import path from 'node:path';
import { HAS_ZSTD } from '../../dist/proxy/wire/codecs.js';
import { condaPackage, noMysql } from './engines.js';

/** The `skip` option of a test that needs zstd. */
export const noZstd = !HAS_ZSTD && noMysql && 'zstd needs Node 22.15, or micromamba on Linux x64 to install it';

/** Options for `startProxy`. */
export async function withZstd() {
  if (HAS_ZSTD) return {};
  const node = path.join(await condaPackage('nodejs=24'), 'bin/node');
  return { prelude: `shift; set -- '${node}' "$@"` };
}
