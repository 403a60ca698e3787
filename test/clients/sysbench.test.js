import t from 'tap';
import { prepareTables, runSysbench, TEXT_PROTOCOL } from '../../dist/bench/sysbench.js';
import { fileFor, MAIN_FLAVORS, startCluster, startProxy } from '../support/index.js';

const NO_TIME_LIMIT = 0;

/** How far each server's `counter` rises during `events` of a sysbench test. */
async function rise({ cluster, proxy }, counter, events, args) {
  await cluster.caughtUp();
  const read = () => Promise.all(cluster.servers.map((server) => server.status(counter)));
  const before = await read();
  await runSysbench(proxy.port, NO_TIME_LIMIT, [...args, '--threads=4', `--events=${events}`]);
  return (await read()).map((count, i) => count - before[i]);
}

for (const flavor of MAIN_FLAVORS) {
  t.test(`on ${flavor}`, async (t) => {
    const cluster = await startCluster(t, { flavor });
    const stack = { cluster, proxy: await startProxy(t, fileFor(cluster)) };
    await prepareTables(stack.proxy.port);

    for (const [protocol, flags] of Object.entries({ text: [TEXT_PROTOCOL], prepared: [] })) {
      await t.test(
        `${protocol} point selects are spread over the replicas, by the servers' own counters`,
        async (t) => {
          const [primary, ...replicas] = await rise(stack, 'Com_select', 4000, ['oltp_point_select', ...flags]);
          t.ok(primary < 400, `the primary ran ${primary}`);
          t.ok(Math.min(...replicas) > 800, `the replicas ran ${replicas}`);
        },
      );

      await t.test(`${protocol} transactions keep their reads on the primary`, async (t) => {
        const [events, selectsEach] = [200, 14];
        const [primary, ...replicas] = await rise(stack, 'Com_select', events, ['oltp_read_write', ...flags]);
        t.ok(primary >= events * selectsEach, `the primary ran ${primary}`);
        t.ok(Math.max(...replicas) < events, `the replicas ran ${replicas}`);
      });
    }
  });
}
