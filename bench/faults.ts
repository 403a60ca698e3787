/** The faults that chaos mixes. Each leaves a healthy cluster of three behind, and the file up to date. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { SandboxServer } from '../proxy/sandbox/server.js';
import { eventually } from '../proxy/sandbox/wait.js';
import type { Stage } from './stage.js';

export interface Fault {
  name: string;
  /** Whether a plain server's client would get this error too. No other error is acceptable. */
  excuses?: (error: Error) => boolean;
  /** Whether it takes a replica away, which ends the snapshots of the transactions that read there. */
  losesSnapshots?: true;
  strike: (stage: Stage) => Promise<void>;
}

/** Servers start with these, so that a failover can be made to lose no acknowledged write. */
export const SEMI_SYNC_OPTIONS = [
  '--rpl-semi-sync-slave-enabled',
  '--rpl-semi-sync-master-wait-point=AFTER_SYNC',
  '--rpl-semi-sync-master-timeout=600000',
];

const ER_SERVER_SHUTDOWN = 1053;
const ER_OPTION_PREVENTS_STATEMENT = 1290;

const endsTransaction = (error: Error, errno: number): boolean =>
  'inTransaction' in error && 'errno' in error && error.errno === errno;

const anyReplica = ({ cluster, random }: Stage): SandboxServer => cluster.replicas[random(cluster.replicas.length)];
const aWhile = ({ random }: Stage): Promise<void> => sleep(1000 + random(5000));

async function replace(stage: Stage, server: SandboxServer): Promise<void> {
  const { cluster, shunt } = stage;
  await cluster.addReplica();
  cluster.replicas = cluster.replicas.filter((replica) => replica !== server);
  stage.saveFile();
  const listed = async (): Promise<boolean> =>
    (await shunt.metrics()).some(({ name, labels }) => name === 'shunt_server_up' && labels.server === server.address);
  await eventually(async () => !(await listed()), { what: 'the reload' });
  await server.destroy();
}

/** Waits until `replica` has applied all that it received, and returns that position's sequence number. */
async function drainRelayLog(replica: SandboxServer): Promise<number> {
  await replica.stopReplication('IO_THREAD');
  const position = String((await replica.query('SHOW SLAVE STATUS'))[0].Gtid_IO_Pos);
  await replica.query(replica.engine.waitSql(position, 60));
  return Number(position.split('-')[2]);
}

async function failOver(stage: Stage): Promise<void> {
  const { cluster } = stage;
  const old = cluster.primary;
  await old.query('SET GLOBAL rpl_semi_sync_master_enabled = 1');
  for (const replica of cluster.replicas) await replica.follow(old);
  await cluster.caughtUp();
  await old.kill();
  const reached = await Promise.all(cluster.replicas.map(drainRelayLog));
  await cluster.promote(cluster.replicas[reached.indexOf(Math.max(...reached))]);
  await aWhile(stage);
  // It returns writable. A write sent to it would be missing from the books.
  await old.start();
  await aWhile(stage);
  await replace(stage, old);
}

export const FAULTS: Fault[] = [
  {
    name: 'both replicas killed',
    losesSnapshots: true,
    async strike(stage: Stage): Promise<void> {
      const { replicas } = stage.cluster;
      await Promise.all(replicas.map((replica) => replica.kill()));
      await aWhile(stage);
      await Promise.all(replicas.map((replica) => replica.start()));
    },
  },
  {
    name: 'a replica frozen',
    losesSnapshots: true,
    async strike(stage: Stage): Promise<void> {
      const replica = anyReplica(stage);
      replica.freeze();
      await sleep(3000);
      await aWhile(stage);
      replica.thaw();
    },
  },
  {
    name: 'a replica stalled',
    async strike(stage: Stage): Promise<void> {
      const replica = anyReplica(stage);
      await replica.delayReplication(3600);
      await aWhile(stage);
      await replica.delayReplication(0);
    },
  },
  {
    name: 'a planned switchover',
    // A transaction that has begun cannot move; the server refuses its next write or its COMMIT.
    excuses: (error) => endsTransaction(error, ER_OPTION_PREVENTS_STATEMENT),
    async strike(stage: Stage): Promise<void> {
      await stage.cluster.demote();
      await sleep(1000);
      await stage.cluster.promote(anyReplica(stage));
    },
  },
  {
    name: 'the primary killed',
    // The proxy says why it ends the connection, and a statement that is on its way gets that as its answer.
    excuses: (error) => 'fatal' in error || endsTransaction(error, ER_SERVER_SHUTDOWN),
    strike: failOver,
  },
  {
    name: 'a broken save, then a replica swapped',
    losesSnapshots: true,
    async strike(stage: Stage): Promise<void> {
      stage.shunt.rewrite('clusters: [unclosed');
      await eventually(async () => (await stage.shunt.metric('shunt_last_reload_successful')) === 0, {
        what: 'the broken file to be noticed',
      });
      await replace(stage, anyReplica(stage));
    },
  },
];
