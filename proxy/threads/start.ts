import { Worker } from 'node:worker_threads';

/** V8 would map far more room for code, which counts where the system limits or promises address space. */
const LIMITS = { maxYoungGenerationSizeMb: 8, codeRangeSizeMb: 16 };

/** For a thread that prints nothing: joining it to the process's streams would change their mode. */
export const startThread = (module: URL): Worker =>
  new Worker(module, { stdout: true, stderr: true, resourceLimits: LIMITS });
