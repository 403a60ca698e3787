/** Keeps the end of a reply from the client until the server has answered one more question. */
import type { Refusal } from '../../wire/errors.js';
import type { Lease } from '../state/lease.js';
import type { Job } from '../statement/job.js';

/** `check` runs with nothing unsaved. If it says no or fails, the reply is dropped and the client disconnected. */
export function confirmReply(
  job: Job,
  lease: Lease,
  check: () => Promise<boolean>,
  refusal: () => Refusal,
  how?: 'silently',
): void {
  const { host } = job.client;
  const confirm = async (killed: Job['fence']): Promise<void> => {
    await killed;
    const confirmed = await lease
      .save(0)
      .then(check)
      .catch(() => false);
    if (confirmed) return;
    host.link.output.dropHeld();
    host.terminate(refusal(), how);
  };
  host.link.output.holdUntil((job.fence = confirm(job.fence)));
}
