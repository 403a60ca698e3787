// Accounts that only the servers know, and clients from chosen addresses.
import net from 'node:net';
import { connect, MYSQL_FLAVORS, outcome, startCluster } from '../support/index.js';
import { proxyV1 } from '../wire/proxy-headers.js';

export const [NATIVE, SHA2] = ['mysql_native_password', 'caching_sha2_password'];

/** Each method that an account can have, on each server that has it. */
export const KINDS = [
  { flavor: 'mariadb', method: NATIVE },
  ...(MYSQL_FLAVORS.length > 0 ? [NATIVE, SHA2].map((method) => ({ flavor: 'mysql-8.4', method })) : []),
];

/** A cluster whose monitor may read the accounts, with the table `t`. */
export const startAccountsCluster = (t, flavor, { options = [], ...rest } = {}) =>
  startCluster(t, {
    flavor,
    replicas: 1,
    options: [...(flavor === 'mariadb' ? [] : ['--mysql-native-password=ON']), ...options],
    setup: 'GRANT SELECT ON mysql.user TO monitor; CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)',
    ...rest,
  });

export const identified = ({ flavor, method }, password) =>
  `IDENTIFIED ${flavor === 'mariadb' ? '' : `WITH ${method} `}BY '${password}'`;

/** Its password is `secret`. */
export async function createAccount(cluster, kind, account, { rights = 'ALL', clauses = '' } = {}) {
  await cluster.primary.query(`CREATE USER ${account} ${identified(kind, 'secret')} ${clauses};
    GRANT ${rights} ON app.* TO ${account}`);
  await cluster.caughtUp();
}

let addresses = 0;

/** For a proxy that takes PROXY headers. By default each client has an address of its own, so that none is slowed. */
export function connectFrom(
  t,
  proxy,
  user,
  { from = `192.0.${++addresses >> 8}.${addresses & 255}`, ...options } = {},
) {
  const stream = net.connect(proxy.port, '127.0.0.1');
  stream.write(proxyV1(from));
  t.teardown(() => stream.destroy());
  return connect(t, proxy, { user, password: 'secret', stream, ...options });
}

/** 'done', or the number of the error. */
export const loginFrom = (...args) => outcome(connectFrom(...args).then((client) => client.end()));

export const BEHIND_BALANCER = { proxy_protocol: { networks: ['127.0.0.1'] } };
