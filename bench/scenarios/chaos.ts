/** Bank transfers and counters under a seeded sequence of faults, and then of bad clients. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { BadClients } from '../bad-clients.js';
import { startTellers } from '../bank.js';
import { Business } from '../business.js';
import { kernelLimits, Watchdog } from '../cap.js';
import { type Fault, FAULTS, SEMI_SYNC_OPTIONS } from '../faults.js';
import { DESCRIPTORS, type Hazard, HAZARD_KEYS, HAZARD_SQL, HAZARDS } from '../hazards.js';
import { BINLOG_GRANT, type FileKeys, type Lab } from '../lab.js';
import { seeded } from '../load.js';
import { OffloadedBusiness, SnapshotLost } from '../offloaded-business.js';
import { startRemote } from '../remote.js';
import { type Check, promise, type Scenario } from '../scenario.js';
import { Stage, unlessItHangs } from '../stage.js';
import { draw, Strikes } from '../strikes.js';
import { openFiles, probe, residentMegabytes } from '../usage.js';
import { judge } from '../verdicts.js';
import { busiestServer } from './crowds.js';

const TELLERS = 8;
const PAUSE_MS = 10;
const MEMORY_SLACK_MB = 32;
const CAP_MB = 512;
/** Of `--duration`. The hazards get the rest. */
const FAULTS_SHARE = 2 / 3;
const QUIET = { name: 'none' };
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

type Kind = Pick<Fault, 'name' | 'excuses' | 'losesSnapshots'>;
type Gauges = Record<'memory' | 'clientConnections' | 'serverConnections' | 'openFiles', number>;

async function gauges({ shunt, cluster }: Stage): Promise<Gauges> {
  return {
    memory: residentMegabytes(shunt.child?.pid),
    clientConnections: await shunt.metric('shunt_client_connections'),
    serverConnections: await busiestServer(cluster, Object.keys(HAZARD_KEYS.users)),
    openFiles: openFiles(shunt.child?.pid),
  };
}

async function gaugesWithoutIdle(stage: Stage): Promise<Gauges> {
  await stage.reload({ pool: { idle_timeout: '1s' } });
  await sleep(4000);
  const trimmed = await gauges(stage);
  await stage.reload();
  return trimmed;
}

/** Each of `kinds` once, and then more until `seconds` are over. */
async function strikeFor<K extends Kind>(
  lab: Lab,
  stage: Stage,
  kinds: K[],
  seconds: number,
  strike: (kind: K) => Promise<void>,
): Promise<void> {
  const began = Date.now();
  const elapsed = (): number => (Date.now() - began) / 1000;
  for (const kind of draw(kinds, stage.random, () => elapsed() >= seconds)) {
    lab.progress(`${elapsed().toFixed(0)} s: ${kind.name}`);
    await strike(kind);
    await sleep(stage.random(2000));
  }
}

/** A proxy that does not survive is started again, so that the report has the other hazards too. */
async function withstand(lab: Lab, stage: Stage, strikes: Strikes<Kind>, hazard: Hazard): Promise<Check[]> {
  const { shunt } = stage;
  // An allocation that the cap refuses shows as an internal error.
  const breakdowns = async (): Promise<number> =>
    (await shunt.metric('shunt_worker_restarts_total')) +
    (await shunt.metric('shunt_errors_total', { code: 'internal' }));
  const before = await breakdowns();
  const clients = await startRemote<BadClients>('bad-clients.js');
  return strikes.record(hazard, async () => {
    const checks = await hazard.strike(stage, clients.call).catch((error: Error) => {
      stage.saveFile();
      return [promise(`it runs to its end (${error.message})`, false)];
    });
    await clients.end();
    const lastOutput = await stage.healOrRestart();
    if (lastOutput !== undefined) {
      lab.progress(`the proxy's output ends with:\n${lastOutput}`);
      return [promise('the proxy survives', false), ...checks];
    }
    if ((await breakdowns()) > before) return [promise('no worker dies or has an internal error', false), ...checks];
    return checks;
  });
}

export const chaos: Scenario = {
  name: 'chaos',
  title: `Transfers by ${TELLERS} clients while servers fail, the file changes and other clients misbehave`,
  async run(lab) {
    const { seed, duration, offload, only = '' } = lab.options;
    const isChosen = ({ name }: Kind): boolean => name.includes(only);
    const [faults, hazards] = [FAULTS.filter(isChosen), HAZARDS.filter(isChosen)];
    if (faults.length + hazards.length === 0) {
      throw new Error(`--only matches none of: ${[...FAULTS, ...HAZARDS].map(({ name }) => name).join('; ')}`);
    }

    const random = seeded(seed + 1);
    const business = new Business(random);
    const setup = [...(offload ? [BINLOG_GRANT] : []), business.setupSql, HAZARD_SQL].join(';');
    const cluster = await lab.ownCluster({ setup, options: SEMI_SYNC_OPTIONS });
    const warn = (line: string): void => lab.progress(`  ${line}`);
    const offloaded = offload ? new OffloadedBusiness(business, cluster, random, warn) : undefined;
    const fronts = frontsOf(business, offloaded);
    const live = probe('live');
    const flags = [kernelLimits({ megabytes: CAP_MB, descriptors: DESCRIPTORS }), live.flag];
    const proxies = await Promise.all(
      fronts.map(async ({ keys }) => ({
        shunt: await lab.shunt(cluster, { ...HAZARD_KEYS, ...keys }, flags),
        file: (more?: FileKeys) => lab.file(cluster, { ...HAZARD_KEYS, ...keys, ...more }),
      })),
    );
    const [{ shunt }] = proxies;
    const liveMegabytes = async (): Promise<number> => (await live.take(shunt.child?.pid)) / 2 ** 20;

    const watchdog = new Watchdog(shunt, CAP_MB);
    const strikes = new Strikes<Kind>(PAUSE_MS, watchdog);
    const errors = { excused: 0, snapshotsLost: 0, other: 0 };
    const onStepEnd = (began: number, error?: Error): void => {
      const met = strikes.charge(began, error !== undefined);
      if (!error) return;
      if (error instanceof SnapshotLost && met.some((fault) => fault.losesSnapshots)) errors.snapshotsLost++;
      else if (met.some((fault) => fault.excuses?.(error))) errors.excused++;
      else if (errors.other++ < 50) warn(`unexpected error: ${error.message}`);
    };
    const stage = new Stage(cluster, proxies, seeded(seed), onStepEnd);
    const tellers = fronts.map(({ clients, step }, i) =>
      startTellers({ port: proxies[i].shunt.port, schema: 'app', count: clients, pause: PAUSE_MS }, step, onStepEnd),
    );

    const calm = Math.min(60, Math.max(3, duration / 12));
    lab.progress(`seed ${seed}; settling for ${calm.toFixed(0)} s`);
    await sleep(calm * 1000);
    const start = await gauges(stage);
    await strikeFor(lab, stage, faults, duration * FAULTS_SHARE, (fault) =>
      strikes.record(fault, () => fault.strike(stage).then(() => stage.healed())),
    );
    await strikes.record(QUIET, () => sleep(calm * 1000));
    const afterFaults = { ...(await gauges(stage)), liveMemory: await liveMegabytes() };
    const trimmed = await gaugesWithoutIdle(stage);
    const withstood = new Map(hazards.map((hazard) => [hazard, [] as Check[][]]));
    await strikeFor(lab, stage, hazards, duration * (1 - FAULTS_SHARE), async (hazard) => {
      const checks = await withstand(lab, stage, strikes, hazard);
      withstood.get(hazard)?.push(checks);
    });
    const end = { ...(await gaugesWithoutIdle(stage)), liveMemory: await liveMegabytes() };
    watchdog.stop();
    await unlessItHangs(Promise.all(tellers.map((group) => group.stop()))).catch((error: Error) =>
      onStepEnd(performance.now(), error),
    );

    const { bank, seen } = business;
    const clients = fronts.reduce((all, front) => all + front.clients, 0);
    const more = await offloaded?.outcome(
      proxies.map((proxy) => proxy.shunt),
      errors.snapshotsLost,
    );
    const workers = await shunt.metric('shunt_workers');
    // Each worker keeps its peak for pool.idle_timeout, also after a client has reconnected to another worker.
    const peak = fronts.reduce((all, front) => all + front.clients * front.connectionsEach, 0);
    const settled = (now: Gauges, mostPerServer: number): boolean =>
      now.clientConnections === TELLERS &&
      now.serverConnections <= mostPerServer &&
      now.openFiles <= start.openFiles + TELLERS * cluster.servers.length;
    const tolls = [QUIET, ...faults, ...hazards].map((kind) => ({ label: kind.name, ...strikes.figures(kind) }));
    const peakMemory = Math.max(...tolls.map((toll) => toll.peakMemory ?? 0));
    return {
      rows: [
        { label: 'settled at the start', ...start },
        { label: 'after the faults', ...afterFaults },
        { label: 'once idle connections have closed', ...trimmed },
        { label: 'the same after the bad clients', ...end },
        { label: 'acknowledged writes to the bank', count: bank.acknowledged.length },
        { label: 'reads', count: seen.reads },
        { label: 'errors that a plain server gives too', count: errors.excused },
        ...(more?.rows ?? []),
      ],
      tables: [{ heading: 'strike', rows: tolls }],
      checks: [
        ...(await bank.audit([{ schema: 'app', server: cluster.primary }])),
        promise(`no read is stale (${seen.stale} are)`, seen.stale === 0),
        promise(`every read sees the whole sum (${seen.unbalanced} do not)`, seen.unbalanced === 0),
        ...(more?.checks ?? []),
        promise(`no other error reaches a client (${errors.other} do)`, errors.other === 0),
        promise(
          'connections end where they settled',
          settled(afterFaults, peak * workers) && settled(trimmed, clients) && settled(end, clients),
        ),
        promise(
          `the faults leave resident memory within ${MEMORY_SLACK_MB} MB of where it settled`,
          afterFaults.memory <= start.memory + MEMORY_SLACK_MB,
        ),
        // Resident size would show garbage, and what the allocator keeps for later, as a leak.
        promise(
          `the bad clients leave live memory within ${MEMORY_SLACK_MB} MB of where it was`,
          end.liveMemory <= afterFaults.liveMemory + MEMORY_SLACK_MB,
        ),
        promise(
          `memory peaks within ${CAP_MB} MB (${peakMemory.toFixed(0)}), under the kernel's RLIMIT_DATA on each process and a watchdog on their sum`,
          peakMemory <= CAP_MB,
        ),
        ...[...withstood].flatMap(([hazard, checks]) => judge(hazard, checks, strikes.figures(hazard))),
      ],
    };
  },
};
