/** `shunt demo`: a throwaway cluster behind the proxy, a tour, and light traffic until Ctrl-C. */
import { setTimeout as sleep } from 'node:timers/promises';
import mysql, { type Pool, type RowDataPacket } from 'mysql2/promise';
import { SandboxCluster } from '../sandbox/cluster.js';
import { loadEngine } from '../sandbox/engine.js';
import { type Sample, sumMetric } from '../sandbox/metrics.js';
import { freePort, LOOPBACK } from '../sandbox/ports.js';
import { findProgram } from '../sandbox/programs.js';
import { SandboxShunt } from '../sandbox/shunt.js';
import { SHOP_SQL, TOUR, visitShop } from './demo-shop.js';

const SCHEMA = 'shop';
const USUAL_PORTS = { clients: 6033, admin: 6090 };
const VISIT_INTERVAL_MS = 50;
const QUERIES = 'shunt_queries_total';

function demoFile(cluster: SandboxCluster): string {
  const { needsKey } = cluster.primary.engine;
  return `# Save a change, such as another weight or "drain: true", and the proxy applies it.
users:
  app: { password: app, admin: true }
tls: true # the client of MariaDB 11.4 and later insists on it
clusters:
  main:
    primary: ${cluster.primary.address}
    replicas:
${cluster.replicas.map(({ address }) => `      - { address: "${address}", weight: 1 }`).join('\n')}
${needsKey ? '    fetch_public_key: true\n' : ''}log: { format: text }
`;
}

/** Which server ran the one statement between two scrapes, and why, as the proxy counted it. */
function destination(cluster: SandboxCluster, before: Sample[], after: Sample[]): string {
  const risen = after.find(({ name, labels, value }) => name === QUERIES && value > sumMetric(before, name, labels));
  if (!risen) return 'sent with the next statement';
  const index = cluster.servers.findIndex(({ address }) => address === risen.labels.server);
  return `${(index === 0 ? 'primary' : `replica ${index}`).padEnd(9)}  ${risen.labels.reason}`;
}

async function tour(url: string, cluster: SandboxCluster, shunt: SandboxShunt): Promise<void> {
  const width = Math.max(...TOUR.flatMap(({ statements }) => statements.map((sql) => sql.length)));
  const connection = await mysql.createConnection(url);
  for (const { title, statements } of TOUR) {
    console.log(`\n${title}`);
    for (const sql of statements) {
      const before = await shunt.metrics();
      const [rows] = await connection.query<RowDataPacket[]>(sql);
      const answer = Array.isArray(rows) ? String(Object.values(rows[0])[0]) : 'ok';
      console.log(
        `  ${sql.padEnd(width)}  ${answer.padEnd(8)} → ${destination(cluster, before, await shunt.metrics())}`,
      );
    }
  }
  await connection.end();
}

/** Keeps the status page busy and shows the proxy's log, for as long as the proxy runs. */
async function keepShopping(pool: Pool, shunt: SandboxShunt): Promise<never> {
  let shown = shunt.output().length;
  let lastFailure = '';
  while (shunt.running) {
    await visitShop(pool).catch(({ message }: Error) => {
      if (message !== lastFailure) console.log(`A statement of the demo's traffic failed: ${message}`);
      lastFailure = message;
    });
    await sleep(VISIT_INTERVAL_MS);
    const output = shunt.output();
    process.stdout.write(output.slice(shown));
    shown = output.length;
  }
  throw new Error('the proxy has stopped');
}

export async function demo({ once }: { once: boolean }): Promise<void> {
  // The sandbox ends its processes and deletes its files on exit.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(once ? 1 : 0));

  console.log('Starting a throwaway primary and two replicas…');
  const engine = await loadEngine();
  const cluster = await SandboxCluster.create(engine, { schema: SCHEMA, setup: SHOP_SQL });
  cluster.servers.forEach(({ address, pid }, i) => {
    console.log(`  ${(i === 0 ? 'primary' : `replica ${i}`).padEnd(9)}  ${address}  ${engine.title}, process ${pid}`);
  });
  const shunt = await SandboxShunt.create(demoFile(cluster), {
    port: await freePort(USUAL_PORTS.clients),
    adminPort: await freePort(USUAL_PORTS.admin),
  });
  const url = `mysql://app:app@${shunt.address}/${SCHEMA}`;
  const client = ['mariadb', 'mysql'].find((name) => findProgram([name])) ?? 'mariadb';

  await tour(url, cluster, shunt);
  console.log(`
Connect      ${url}
             ${client} -h ${LOOPBACK} -P ${shunt.port} -u app -papp --comments ${SCHEMA}
Status page  ${shunt.adminUrl}/
Metrics      ${shunt.adminUrl}/metrics
File         ${shunt.file}
`);

  if (once) {
    await shunt.stop();
    await cluster.destroy();
    console.log('Stopped, and removed everything. Without --once the demo keeps serving.');
    return;
  }
  console.log('Serving, with light traffic. Try EXPLAIN ROUTE <statement> or SHOW SHUNT SERVERS, edit the file,');
  console.log("or kill a replica's process. Ctrl-C stops and removes everything.\n");
  await keepShopping(mysql.createPool(url), shunt);
}
