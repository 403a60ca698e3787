/** The algorithms of the compressed protocol. Each frame is compressed by itself, so a codec keeps no state. */
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

export interface Codec {
  readonly name: 'zlib' | 'zstd';
  readonly level: number;
  /** Whether an `expander` may keep all that it has given out, and not just a window of a few kilobytes. */
  readonly keepsHistory: boolean;
  compress(bytes: Buffer): Buffer;
  /** Throws on damaged bytes, and as soon as they come to more than `most`. */
  expand(bytes: Buffer, most: number): Buffer;
  /** These work off the event loop. `size` is that of the input. */
  compressor(size: number): Transform;
  expander(): Transform;
}

/** A stream gives out this much at a time. */
export const CHUNK_SIZE = 32 * 1024;

/** The last of zlib's quick levels. A server uses 6, but it has a thread for each client. */
const ZLIB_LEVEL = 3;

export const ZLIB: Codec = {
  name: 'zlib',
  level: ZLIB_LEVEL,
  keepsHistory: false,
  compress: (bytes) => zlib.deflateSync(bytes, { level: ZLIB_LEVEL }),
  expand: (bytes, most) => zlib.inflateSync(bytes, { maxOutputLength: most }),
  compressor: () => zlib.createDeflate({ level: ZLIB_LEVEL, chunkSize: CHUNK_SIZE }),
  expander: () => zlib.createInflate({ chunkSize: CHUNK_SIZE }),
};

interface ZstdOptions {
  readonly params: Record<number, number>;
  readonly pledgedSrcSize?: number;
  readonly chunkSize?: number;
  readonly maxOutputLength?: number;
}

/** What node:zlib has from Node 22.15 on. */
interface Zstd {
  readonly constants: { readonly ZSTD_c_compressionLevel: number; readonly ZSTD_d_windowLogMax: number };
  zstdCompressSync(bytes: Buffer, options: ZstdOptions): Buffer;
  zstdDecompressSync(bytes: Buffer, options: ZstdOptions): Buffer;
  createZstdCompress(options: ZstdOptions): Transform;
  createZstdDecompress(options: ZstdOptions): Transform;
}

const zstd = 'createZstdCompress' in zlib ? (zlib as unknown as Zstd) : undefined;

export const HAS_ZSTD = zstd !== undefined;

const DEFAULT_ZSTD_LEVEL = 3;
/** Clients may ask for up to 22, which takes seconds and hundreds of megabytes for one frame. */
const HIGHEST_ZSTD_LEVEL = 9;
/** No frame is larger than this power of two, so none needs a larger window. */
const WINDOW_BITS = 24;

/** Absent where Node has no zstd. */
export function zstdAt(askedLevel: number | undefined): Codec | undefined {
  if (zstd === undefined) return undefined;
  const level = Math.min(askedLevel || DEFAULT_ZSTD_LEVEL, HIGHEST_ZSTD_LEVEL);
  const writing = { params: { [zstd.constants.ZSTD_c_compressionLevel]: level } };
  const reading = { params: { [zstd.constants.ZSTD_d_windowLogMax]: WINDOW_BITS } };
  return {
    name: 'zstd',
    level,
    keepsHistory: true,
    compress: (bytes) => zstd.zstdCompressSync(bytes, { ...writing, pledgedSrcSize: bytes.length }),
    expand: (bytes, most) => zstd.zstdDecompressSync(bytes, { ...reading, maxOutputLength: most }),
    compressor: (size) => zstd.createZstdCompress({ ...writing, pledgedSrcSize: size, chunkSize: CHUNK_SIZE }),
    expander: () => zstd.createZstdDecompress({ ...reading, chunkSize: CHUNK_SIZE }),
  };
}
