/** The program of a thread: it studies one text after another. */
import { parentPort } from 'node:worker_threads';
import { sentenceOf } from '../sql/answers.js';
import { isTooComplex } from '../sql/bounds.js';
import { internMode } from '../sql/mode.js';
import { asBuffer, type Job, pack, type Report } from './messages.js';
import { study } from './study.js';

function outcomeOf({ bytes, start, mode, ...around }: Job): Report['outcome'] {
  try {
    return pack(study(asBuffer(bytes).subarray(start), { ...around, mode: internMode(mode) }));
  } catch (error) {
    if (isTooComplex(error)) return sentenceOf(error);
    throw error;
  }
}

parentPort?.on('message', (job: Job) => {
  const report: Report = { bytes: job.bytes, outcome: outcomeOf(job) };
  parentPort?.postMessage(report, [job.bytes.buffer as ArrayBuffer]);
});
