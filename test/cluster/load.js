// Clients that keep a proxy busy while a test breaks something.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, eventually } from '../support/index.js';

const CLIENTS = 8;
/** Between two steps of a client, so that the servers and the test also get some of the processor. */
const THINK_TIME = 5;

/** Eight clients run `step(connection)` again and again. One that gets an error notes it and connects anew. */
export async function startLoad(t, proxy, step) {
  const errors = [];
  const steps = Array.from({ length: CLIENTS }, () => 0);
  let slowest = 0;
  let running = true;
  async function client(_, index) {
    let connection;
    while (running) {
      try {
        connection ??= await connect(t, proxy);
        const started = performance.now();
        await step(connection);
        slowest = Math.max(slowest, performance.now() - started);
        steps[index]++;
      } catch (error) {
        errors.push(error);
        connection = void connection?.destroy();
      }
      await sleep(THINK_TIME);
    }
  }
  const clients = Promise.all(steps.map(client));
  t.teardown(() => (running = false));
  /** Waits until every client has done some more steps. */
  const goesOn = (count = 10) => {
    const before = [...steps];
    return eventually(() => steps.every((done, i) => done >= before[i] + count), { what: 'the clients to go on' });
  };
  await goesOn();
  return {
    goesOn,
    async stop() {
      await goesOn();
      running = false;
      await clients;
      return { errors: errors.map(({ message }) => message), slowest };
    },
  };
}
