import { countLogin, countRefusedLogin } from '../../telemetry/counters.js';
import { Refusal, SqlError } from '../../wire/errors.js';

/** A login that has passed the gate counts once a server has answered it: that is what its client gets. */
export async function countedLogin<T>(admitting: Promise<T>): Promise<T> {
  try {
    const admitted = await admitting;
    countLogin();
    return admitted;
  } catch (error) {
    if (error instanceof SqlError) countRefusedLogin(error instanceof Refusal ? error.code : `server_${error.errno}`);
    throw error;
  }
}
