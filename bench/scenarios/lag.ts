/** The share of reads that stay off the primary while the replicas lag, with each `write_tracking`. */
import { randomInt } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import { type Access, Counters, type Protocol, PROTOCOLS } from '../counters.js';
import { drive } from '../load.js';
import { figure, type Figures, goal, promise, type Row, type Scenario } from '../scenario.js';

const LAGS_MS = [0, 100, 1000];
const TRACKINGS = ['rows', 'cluster'];
export const ROWS = 10_000;
/** Paced, because readers that go flat out would send most of their reads to whichever server answers sooner. */
export const READS = { lanes: 16, rate: 200 };
export const WRITES = { lanes: 4, rate: 40 };
/** Beyond the lag: by then the replicas lack as many writes as they ever will, and the proxy has seen them behind. */
export const SETTLE_SECONDS = 0.5;

interface Workload {
  name: string;
  table: 'quiet' | 'written';
  access: Access;
}

/** Writes and reads draw their rows alike, so a few reads by key do meet a row that the replicas lack. */
const OTHER_TABLE: Workload = { name: 'ranges of another table', table: 'quiet', access: 'range' };
const BY_KEY: Workload = { name: 'written table by key', table: 'written', access: 'key' };
const RANGES: Workload = { name: 'ranges of the written table', table: 'written', access: 'range' };

type Tables = Record<Workload['table'], Counters>;

/** One proxy's clients. Each writer has a witness, which reads what it has just written. */
type Clients = Record<'readers' | 'writers' | 'witnesses', Connection[]>;

interface Trial {
  tables: Tables;
  primaryId: number;
  clients: Clients;
  workload: Workload;
  lag: number;
  seconds: number;
}

const percentage = (flags: boolean[]): number => (100 * flags.filter(Boolean).length) / flags.length;

/** Resolves with the number of stale reads. The witnesses' reads are in no share: under lag they need the primary. */
async function writeAndWitness({ tables: { written }, clients }: Trial, seconds: number): Promise<number> {
  let stale = 0;
  await drive({ ...WRITES, seconds }, async (lane) => {
    const id = randomInt(ROWS);
    const protocol = (): Protocol => PROTOCOLS[randomInt(PROTOCOLS.length)];
    await written.increment(clients.writers[lane], { id, access: 'key', protocol: protocol() });
    const access = randomInt(2) === 0 ? 'key' : 'range';
    if ((await written.read(clients.witnesses[lane], { id, access, protocol: protocol() })).stale) stale++;
  });
  return stale;
}

async function read(
  { tables, primaryId, clients, workload }: Trial,
  seconds: number,
): Promise<Figures & { stale: number }> {
  const onReplica: Record<Protocol, boolean[]> = { text: [], prepared: [] };
  let stale = 0;
  const { count, p99 } = await drive({ ...READS, seconds }, async (lane) => {
    const protocol = PROTOCOLS[lane % PROTOCOLS.length];
    const lookup = { id: randomInt(ROWS), access: workload.access, protocol };
    const reading = await tables[workload.table].read(clients.readers[lane], lookup);
    onReplica[protocol].push(reading.serverId !== primaryId);
    if (reading.stale) stale++;
  });
  return {
    onReplicas: percentage([...onReplica.text, ...onReplica.prepared]),
    textOnReplicas: percentage(onReplica.text),
    preparedOnReplicas: percentage(onReplica.prepared),
    p99,
    stale,
    count,
  };
}

/** The writes go on from start to end. Of the time to settle, only the stale reads count. */
async function measure(trial: Trial): Promise<Figures> {
  const settle = trial.lag / 1000 + SETTLE_SECONDS;
  const settleAndRead = async (): Promise<Figures & { stale: number }> => {
    const early = await read(trial, settle);
    const figures = await read(trial, trial.seconds);
    return { ...figures, stale: early.stale + figures.stale };
  };
  const [figures, stale] = await Promise.all([settleAndRead(), writeAndWitness(trial, settle + trial.seconds)]);
  return { ...figures, stale: figures.stale + stale };
}

const labelOf = ({ name }: Workload, lag: number, setting: string): string => `${name}, ${lag} ms, ${setting}`;

export const lag: Scenario = {
  name: 'lag',
  title: `${READS.rate} reads and ${WRITES.rate} writes a second on lagging replicas, by write_tracking`,
  async run(lab) {
    const tables: Tables = { quiet: new Counters('quiet', ROWS), written: new Counters('written', ROWS) };
    const cluster = await lab.ownCluster({ setup: `${tables.quiet.setupSql}; ${tables.written.setupSql}` });
    const relay = await lab.lagRelay(cluster);

    const startProxy = async (keys: Record<string, string>): Promise<Clients> => {
      const { port } = await lab.shunt(cluster, keys);
      return {
        readers: await lab.connections(port, READS.lanes),
        writers: await lab.connections(port, WRITES.lanes),
        witnesses: await lab.connections(port, WRITES.lanes),
      };
    };
    const rowFor = async (workload: Workload, lag: number, setting: string, clients: Clients): Promise<Row> => {
      await lab.settled();
      relay.milliseconds = lag;
      const { seconds } = lab.options;
      const figures = await measure({ tables, primaryId: cluster.primary.id, clients, workload, lag, seconds });
      const label = labelOf(workload, lag, setting);
      lab.progress(`${label}: ${figures.onReplicas?.toFixed(1)}% on replicas`);
      return { label, ...figures };
    };

    const proxies = new Map<string, Clients>();
    for (const tracking of TRACKINGS) proxies.set(tracking, await startProxy({ write_tracking: tracking }));
    const rows: Row[] = [];
    for (const workload of [OTHER_TABLE, BY_KEY, RANGES]) {
      for (const lag of LAGS_MS) {
        for (const [tracking, clients] of proxies) rows.push(await rowFor(workload, lag, tracking, clients));
      }
    }
    const control = await rowFor(BY_KEY, 100, 'read_consistency none', await startProxy({ read_consistency: 'none' }));

    const staysOff = (workload: Workload): boolean =>
      LAGS_MS.every((lag) => figure(rows, labelOf(workload, lag, 'rows'), 'onReplicas') >= 90);
    return {
      rows: [...rows, control],
      checks: [
        promise(
          '"rows" and "cluster" give no stale read',
          rows.every(({ stale }) => stale === 0),
        ),
        promise('the same check finds stale reads with read_consistency "none"', Boolean(control.stale)),
        goal('"rows" keeps 90% of the reads of another table on replicas at every lag', staysOff(OTHER_TABLE)),
        goal('"rows" keeps 90% of the reads by key on replicas at every lag', staysOff(BY_KEY)),
      ],
    };
  },
};
