/** Bank transfers and counters under a seeded sequence of faults. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { SandboxCluster } from '../../proxy/sandbox/cluster.js';
import type { SandboxShunt } from '../../proxy/sandbox/shunt.js';
import { eventually } from '../../proxy/sandbox/wait.js';
import { startTellers } from '../bank.js';
import { Business } from '../business.js';
import { type Fault, FAULTS, SEMI_SYNC_OPTIONS, type Stage } from '../faults.js';
import { BINLOG_GRANT } from '../lab.js';
import { seeded } from '../load.js';
import { OffloadedBusiness, SnapshotLost } from '../offloaded-business.js';
import { promise, type Scenario } from '../scenario.js';
import { Strikes } from '../strikes.js';
import { openFiles, residentMegabytes } from '../usage.js';
import { busiestServer } from './crowds.js';

const TELLERS = 8;
const PAUSE_MS = 10;
const MEMORY_SLACK_MB = 32;
const OFFLOAD = { transaction_reads: 'replicas', cache: {}, follow_binlog: true };
/** With `--offload`, so many only read, through a second proxy that learns of every write from the binary log. */
const AUDITORS = 2;

/** A proxy's keys, and its clients. */
interface Front {
  keys: Record<string, unknown>;
  clients: number;
  /** The most connections that one of them can hold on one server. */
  connectionsEach: number;
  step: (connection: Connection) => Promise<void>;
}

function frontsOf(business: Business, offloaded: OffloadedBusiness | undefined): Front[] {
  if (!offloaded)
    return [{ keys: {}, clients: TELLERS, connectionsEach: 1, step: (connection) => business.step(connection) }];
  return [
    // A transaction that writes after its snapshot's replica was promoted has both its connections there.
    { keys: OFFLOAD, clients: TELLERS, connectionsEach: 2, step: (connection) => offloaded.step(connection) },
    {
      keys: { ...OFFLOAD, read_consistency: 'cluster' },
      clients: AUDITORS,
      connectionsEach: 1,
      step: (connection) => offloaded.readingStep(connection),
    },
  ];
}

async function healed(cluster: SandboxCluster, proxies: SandboxShunt[]): Promise<void> {
  await cluster.caughtUp(300);
  for (const shunt of proxies) {
    await eventually(async () => (await shunt.metric('shunt_server_up')) === cluster.servers.length, {
      what: 'the proxy to use all three servers again',
    });
  }
}

type Gauges = Record<'memory' | 'clientConnections' | 'serverConnections' | 'openFiles', number>;

async function settle(stage: Stage, seconds: number): Promise<Gauges> {
  await sleep(seconds * 1000);
  const { shunt, cluster } = stage;
  return {
    memory: residentMegabytes(shunt.child?.pid),
    clientConnections: await shunt.metric('shunt_client_connections'),
    serverConnections: await busiestServer(cluster),
    openFiles: openFiles(shunt.child?.pid),
  };
}

export const chaos: Scenario = {
  name: 'chaos',
  title: `Transfers by ${TELLERS} clients while servers fail and the file changes`,
  async run(lab) {
    const { seed, duration, offload } = lab.options;
    const random = seeded(seed + 1);
    const business = new Business(random);
    const setup = offload ? `${BINLOG_GRANT}; ${business.setupSql}` : business.setupSql;
    const cluster = await lab.ownCluster({ setup, options: SEMI_SYNC_OPTIONS });
    const warn = (line: string): void => lab.progress(`  ${line}`);
    const offloaded = offload ? new OffloadedBusiness(business, cluster, random, warn) : undefined;
    const fronts = frontsOf(business, offloaded);
    const proxies = await Promise.all(fronts.map(({ keys }) => lab.shunt(cluster, keys)));
    const saveFile = (pool = {}): void =>
      fronts.forEach(({ keys }, i) => proxies[i].rewrite(lab.file(cluster, { ...keys, pool })));
    const [shunt] = proxies;
    const stage: Stage = { cluster, shunt, random: seeded(seed), saveFile };

    const strikes = new Strikes();
    const errors = { excused: 0, snapshotsLost: 0, other: 0 };
    const onError = (error: Error, stepBegan: number): void => {
      const met = strikes.since(stepBegan);
      if (error instanceof SnapshotLost && met.some((fault) => fault.losesSnapshots)) errors.snapshotsLost++;
      else if (met.some((fault) => fault.excuses?.(error))) errors.excused++;
      else if (errors.other++ < 50) warn(`unexpected error: ${error.message}`);
    };
    const tellers = fronts.map(({ clients, step }, i) =>
      startTellers({ port: proxies[i].port, schema: 'app', count: clients, pause: PAUSE_MS }, step, onError),
    );

    const calm = Math.min(60, Math.max(3, duration / 10));
    lab.progress(`seed ${seed}; settling for ${calm} s`);
    const start = await settle(stage, calm);
    const began = Date.now();
    // Drawn without replacement, so that a short run sees every fault too.
    for (let bag: Fault[] = []; Date.now() - began < duration * 1000;) {
      if (bag.length === 0) bag = [...FAULTS];
      const [fault] = bag.splice(stage.random(bag.length), 1);
      lab.progress(`${((Date.now() - began) / 1000).toFixed(0)} s: ${fault.name}`);
      await strikes.record(fault, () => fault.strike(stage).then(() => healed(cluster, proxies)));
      await sleep(stage.random(2000));
    }
    const end = await settle(stage, calm);
    saveFile({ idle_timeout: '1s' });
    const trimmed = await settle(stage, 5);
    await Promise.all(tellers.map((group) => group.stop()));

    const { bank, seen } = business;
    const clients = fronts.reduce((all, front) => all + front.clients, 0);
    const more = await offloaded?.outcome(proxies, errors.snapshotsLost);
    const workers = await shunt.metric('shunt_workers');
    // Each worker keeps its peak for pool.idle_timeout, also after a client has reconnected to another worker.
    const peak = fronts.reduce((all, front) => all + front.clients * front.connectionsEach, 0);
    const poolsSettled =
      end.serverConnections <= peak * workers &&
      trimmed.serverConnections <= clients &&
      end.openFiles <= start.openFiles + TELLERS * cluster.servers.length;
    return {
      rows: [
        { label: 'settled at the start', ...start },
        { label: 'at the end', ...end },
        { label: 'once idle connections have closed', ...trimmed },
        ...[...strikes.counts].map(([{ name }, count]) => ({ label: name, count })),
        { label: 'acknowledged writes to the bank', count: bank.acknowledged.length },
        { label: 'reads', count: seen.reads },
        { label: 'errors that a plain server gives too', count: errors.excused },
        ...(more?.rows ?? []),
      ],
      checks: [
        ...(await bank.audit([{ schema: 'app', server: cluster.primary }])),
        promise(`no read is stale (${seen.stale} are)`, seen.stale === 0),
        promise(`every read sees the whole sum (${seen.unbalanced} do not)`, seen.unbalanced === 0),
        ...(more?.checks ?? []),
        promise(`no other error reaches a client (${errors.other} do)`, errors.other === 0),
        promise('connections end where they settled', end.clientConnections === TELLERS && poolsSettled),
        promise(
          `memory ends within ${MEMORY_SLACK_MB} MB of where it settled`,
          end.memory <= start.memory + MEMORY_SLACK_MB,
        ),
      ],
    };
  },
};
