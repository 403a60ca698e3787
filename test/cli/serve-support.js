import { eventually, rows } from '../support/index.js';

export const TABLE = 'CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT)';

/** Runs `change`, and waits until the proxy has counted one more reload with that outcome. */
export async function reloaded(proxy, change, outcome = 'applied') {
  const count = () => proxy.metric('shunt_reloads_total', { outcome });
  const before = await count();
  await change();
  await eventually(async () => (await count()) > before, { what: `a reload that is ${outcome}` });
}

/** Waits until every server in the file has been found fit. */
export function allUp(proxy) {
  return eventually(async () =>
    (await proxy.metrics()).every(({ name, value }) => name !== 'shunt_server_up' || value),
  );
}

/** Waits until the monitors of the only proxy in front of a cluster have seen all DDL so far, on every server. */
export async function noticed(cluster) {
  await cluster.caughtUp();
  for (const server of cluster.servers) {
    const checks = () => server.status('Com_show_replica_status').catch(() => server.status('Com_show_slave_status'));
    const before = await checks();
    await eventually(async () => (await checks()) >= before + 3);
  }
}

export function show(connection, subject) {
  return rows(connection, `SHOW SHUNT ${subject}`);
}
