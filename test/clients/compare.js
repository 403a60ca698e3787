// A client program runs twice, against the primary and through the proxy, and must print the same both times.
import { fileURLToPath } from 'node:url';
import { installPackages } from '../../dist/proxy/sandbox/programs.js';
import { fileFor, MAIN_FLAVORS, run, startCluster, startProxy } from '../support/index.js';

export const program = (name) => fileURLToPath(new URL(`programs/${name}`, import.meta.url));

/** Installs the Debian `packages` unless `probe`, a command and its arguments, already succeeds. */
export async function requirePackages(packages, [command, ...args]) {
  const present = await run(command, args).catch(() => false);
  if (!present) installPackages(packages.join(', '), { 'apt-get': packages });
}

/** A pool smaller than a program's own, so that its connections share. MySQL 8 has `LOAD DATA LOCAL` off by default. */
export async function startStack(t, flavor) {
  const cluster = await startCluster(t, { flavor, options: ['--local-infile=1'] });
  return { flavor, cluster, proxy: await startProxy(t, fileFor(cluster, { pool: { max: 2 } })) };
}

/** Runs `tests(t, stack)` on MariaDB and on MySQL. */
export function onEachServer(t, tests) {
  for (const flavor of MAIN_FLAVORS) t.test(`on ${flavor}`, async (t) => tests(t, await startStack(t, flavor)));
}

/**
 * `client(port)` gives the program's output, which starts from an empty schema. Lines `server N` are the
 * `@@server_id` of reads that the program makes last: they show that nothing it did has tied it to the primary.
 */
export async function behavesAsDirect(t, { cluster, proxy }, client, expected) {
  const outputOn = async ({ port }) => {
    await cluster.primary.query('DROP DATABASE app; CREATE DATABASE app');
    await cluster.caughtUp();
    const lines = (await client(port)).trimEnd().split('\n');
    const isServer = (line) => line.startsWith('server ');
    const servers = new Set(lines.filter(isServer).map((line) => Number(line.split(' ')[1])));
    return { lines: lines.filter((line) => !isServer(line)), servers };
  };
  const direct = await outputOn(cluster.primary);
  const proxied = await outputOn(proxy);
  t.strictSame(
    expected.filter((line) => !proxied.lines.includes(line)),
    [],
    'the expected lines are printed',
  );
  t.strictSame(proxied.lines, direct.lines, 'the output is that of a direct connection');
  t.ok(
    cluster.replicas.some(({ id }) => proxied.servers.has(id)),
    'reads run on a replica',
  );
}
