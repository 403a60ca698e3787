/** Reads through one proxy while another takes the writes and the replicas lag, without and with `follow_binlog`. */
import { randomInt } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import type { SandboxServer } from '../../proxy/sandbox/server.js';
import { Counters, type Lookup, PROTOCOLS } from '../counters.js';
import { BINLOG_GRANT } from '../lab.js';
import { drive } from '../load.js';
import { figure, type Figures, goal, promise, type Row, type Scenario } from '../scenario.js';
import { spared, tallied } from '../tally.js';
import { READS, ROWS, SETTLE_SECONDS, WRITES } from './lag.js';

const LAGS_MS = [100, 1000];

type Tables = Record<'quiet' | 'written', Counters>;

interface Workload {
  name: string;
  /** The table and the row of a read. */
  pick(tables: Tables): [Counters, number];
}

const OTHER_TABLE: Workload = { name: 'another table', pick: ({ quiet }) => [quiet, randomInt(ROWS)] };
const SOME_FRESH: Workload = {
  name: '1 in 10 of the row just written',
  pick: (tables) => (randomInt(10) === 0 ? [tables.written, tables.written.lastWritten] : OTHER_TABLE.pick(tables)),
};
const WRITTEN_TABLE: Workload = { name: 'the written table', pick: ({ written }) => [written, randomInt(ROWS)] };

/** The readers are one proxy's clients, and the writers the other's. */
type Pair = { setting: string } & Record<'readers' | 'writers', Connection[]>;

interface Trial {
  primary: SandboxServer;
  tables: Tables;
  pair: Pair;
  workload: Workload;
  lag: number;
  seconds: number;
}

const byKey = (id: number, lane: number): Lookup => ({
  id,
  access: 'key',
  protocol: PROTOCOLS[lane % PROTOCOLS.length],
});

/**
 * The writes go on from start to end. Of the time to settle, only the stale reads count. The primary's statements include
 * the writes, and the questions for its position that a read needs wherever it then runs.
 */
async function measure({ primary, tables, pair, workload, lag, seconds }: Trial): Promise<Figures> {
  const settle = lag / 1000 + SETTLE_SECONDS;
  let stale = 0;
  const write = (lane: number): Promise<void> =>
    tables.written.increment(pair.writers[lane], byKey(randomInt(ROWS), lane));
  const read = async (lane: number): Promise<void> => {
    const [table, id] = workload.pick(tables);
    if (await table.isStale(pair.readers[lane], byKey(id, lane))) stale++;
  };
  const settleAndRead = async (): Promise<Figures> => {
    await drive({ ...READS, seconds: settle }, read);
    const [{ count, p99 }, ran] = await tallied([primary], () => drive({ ...READS, seconds }, read));
    return { offPrimary: spared(ran.selects, count), primaryStatements: ran.statements / count, p99, count };
  };
  const [figures] = await Promise.all([settleAndRead(), drive({ ...WRITES, seconds: settle + seconds }, write)]);
  return { ...figures, stale };
}

const labelOf = ({ name }: Workload, lag: number, setting: string): string => `${name}, ${lag} ms, ${setting}`;

export const proxies: Scenario = {
  name: 'proxies',
  title: `${READS.rate} reads a second by key at level cluster, and ${WRITES.rate} writes through another proxy`,
  async run(lab) {
    const tables: Tables = { quiet: new Counters('quiet', ROWS), written: new Counters('written', ROWS) };
    const setup = [BINLOG_GRANT, tables.quiet.setupSql, tables.written.setupSql].join(';');
    const cluster = await lab.ownCluster({ setup });
    const relay = await lab.lagRelay(cluster);

    const startPair = async (setting: string, keys: Record<string, unknown>): Promise<Pair> => ({
      setting,
      readers: await lab.connections((await lab.shunt(cluster, keys)).port, READS.lanes),
      writers: await lab.connections((await lab.shunt(cluster, keys)).port, WRITES.lanes),
    });
    const rowFor = async (workload: Workload, lag: number, pair: Pair): Promise<Row> => {
      await lab.settled();
      relay.milliseconds = lag;
      const { seconds } = lab.options;
      const figures = await measure({ primary: cluster.primary, tables, pair, workload, lag, seconds });
      const label = labelOf(workload, lag, pair.setting);
      lab.progress(`${label}: ${figures.offPrimary?.toFixed(1)}% off the primary`);
      return { label, ...figures };
    };

    const without = await startPair('without', { read_consistency: 'cluster' });
    const following = await startPair('follow_binlog', { read_consistency: 'cluster', follow_binlog: true });
    const rows: Row[] = [];
    for (const workload of [OTHER_TABLE, SOME_FRESH, WRITTEN_TABLE]) {
      for (const lag of LAGS_MS) for (const pair of [without, following]) rows.push(await rowFor(workload, lag, pair));
    }
    const control = await rowFor(SOME_FRESH, 100, await startPair('level proxy', { read_consistency: 'proxy' }));

    return {
      rows: [...rows, control],
      checks: [
        promise(
          'level "cluster" gives no stale read',
          rows.every(({ stale }) => stale === 0),
        ),
        promise('the same check finds stale reads at level "proxy"', Boolean(control.stale)),
        goal(
          'follow_binlog keeps 90% of the reads of another table off the primary at every lag',
          LAGS_MS.every((lag) => figure(rows, labelOf(OTHER_TABLE, lag, following.setting), 'offPrimary') >= 90),
        ),
      ],
    };
  },
};
