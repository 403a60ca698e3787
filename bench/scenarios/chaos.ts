/** Bank transfers and counters under a seeded sequence of faults. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { eventually } from '../../proxy/sandbox/wait.js';
import { type Account, ACCOUNTS, Bank, BANK_SQL, OPENING_BALANCE, startTellers } from '../bank.js';
import { type Access, ACCESSES, Counters, type Lookup, PROTOCOLS } from '../counters.js';
import { type Fault, FAULTS, SEMI_SYNC_OPTIONS, type Stage } from '../faults.js';
import { seeded } from '../load.js';
import { promise, type Scenario } from '../scenario.js';
import { openFiles, residentMegabytes } from '../usage.js';
import { busiestServer } from './crowds.js';

const TELLERS = 8;
const PAUSE_MS = 10;
const MEMORY_SLACK_MB = 32;
/** Many, so that a write which the proxy lost track of is not covered up by a recent one of the same row. */
const COUNTER_ROWS = 1000;

function failInTransaction(error: Error): never {
  throw Object.assign(error, { inTransaction: true });
}

/** The tellers' steps, and what their reads saw. */
class Business {
  readonly bank = new Bank();
  /** Written by primary key alone: a write of any other kind holds back all its reads, and would hide a lost row. */
  private readonly keyed = new Counters('keyed', COUNTER_ROWS);
  /** Written in every way. */
  private readonly mixed = new Counters('mixed', COUNTER_ROWS);
  readonly setupSql = [BANK_SQL, this.keyed.setupSql, this.mixed.setupSql].join(';');
  readonly seen = { reads: 0, stale: 0, unbalanced: 0 };

  constructor(private readonly random: (bound: number) => number) {}

  step(connection: Connection): Promise<void> {
    return this.random(2) === 0 ? this.bankStep(connection) : this.counterStep(connection);
  }

  private async counterStep(connection: Connection): Promise<void> {
    const dice = this.random(10);
    const lookup = (access: Access, id = this.random(COUNTER_ROWS)): Lookup => ({
      id,
      access,
      protocol: PROTOCOLS[this.random(PROTOCOLS.length)],
    });
    const anyAccess = ACCESSES[this.random(ACCESSES.length)];
    const tables = [this.keyed, this.mixed];
    if (dice === 0) return this.keyed.increment(connection, lookup('key'));
    if (dice === 1) return this.mixed.increment(connection, lookup(anyAccess));
    if (dice === 2) return Counters.incrementTogether(connection, tables, lookup('key')).catch(failInTransaction);
    const table = tables[this.random(tables.length)];
    const { stale } = await table.read(connection, lookup(anyAccess, table.lastWritten));
    this.seen.reads++;
    if (stale) this.seen.stale++;
  }

  private async bankStep(connection: Connection): Promise<void> {
    const dice = this.random(10);
    const account = (): Account => ({ schema: 'app', id: this.random(ACCOUNTS) });
    if (dice < 7) return this.read(connection);
    if (dice < 8) return this.bank.note(connection, account());
    // Locking in the order of the ids rules out deadlocks.
    const [from, to] = [account(), account()].sort((a, b) => a.id - b.id);
    await this.bank.transfer(connection, from, to, this.random(101) - 50).catch(failInTransaction);
  }

  private async read(connection: Connection): Promise<void> {
    const latest = this.bank.acknowledged.at(-1);
    const [[row]] = await connection.execute<RowDataPacket[]>(
      'SELECT SUM(balance) AS total, (SELECT COUNT(*) FROM entries WHERE transfer = ?) AS entries FROM accounts',
      [latest ?? 0],
    );
    this.seen.reads++;
    if (latest !== undefined && row.entries === 0) this.seen.stale++;
    if (Number(row.total) !== ACCOUNTS * OPENING_BALANCE) this.seen.unbalanced++;
  }
}

async function healed({ cluster, shunt }: Stage): Promise<void> {
  await cluster.caughtUp(300);
  await eventually(async () => (await shunt.metric('shunt_server_up')) === cluster.servers.length, {
    what: 'the proxy to use all three servers again',
  });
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
    const { seed, duration } = lab.options;
    const business = new Business(seeded(seed + 1));
    const cluster = await lab.ownCluster({ setup: business.setupSql, options: SEMI_SYNC_OPTIONS });
    const shunt = await lab.shunt(cluster);
    const stage: Stage = { cluster, shunt, random: seeded(seed), saveFile: () => shunt.rewrite(lab.file(cluster)) };

    let fault: Fault | undefined;
    const errors = { excused: 0, other: 0 };
    const tellers = startTellers(
      { port: shunt.port, schema: 'app', count: TELLERS, pause: PAUSE_MS },
      (connection) => business.step(connection),
      (error) => {
        if (fault?.excuses?.(error)) errors.excused++;
        else if (errors.other++ < 50) lab.progress(`  unexpected error: ${error.message}`);
      },
    );

    const calm = Math.min(60, Math.max(3, duration / 10));
    lab.progress(`seed ${seed}; settling for ${calm} s`);
    const start = await settle(stage, calm);
    const struck = new Map<Fault, number>();
    const began = Date.now();
    // Drawn without replacement, so that a short run sees every fault too.
    for (let bag: Fault[] = []; Date.now() - began < duration * 1000;) {
      if (bag.length === 0) bag = [...FAULTS];
      [fault] = bag.splice(stage.random(bag.length), 1);
      lab.progress(`${((Date.now() - began) / 1000).toFixed(0)} s: ${fault.name}`);
      await fault.strike(stage);
      await healed(stage);
      struck.set(fault, (struck.get(fault) ?? 0) + 1);
      fault = undefined;
      await sleep(stage.random(2000));
    }
    const end = await settle(stage, calm);
    shunt.rewrite(lab.file(cluster, { pool: { idle_timeout: '1s' } }));
    const trimmed = await settle(stage, 5);
    await tellers.stop();

    const { bank, seen } = business;
    const workers = await shunt.metric('shunt_workers');
    // Each worker keeps its peak for pool.idle_timeout, also after a client has reconnected to another worker.
    // A peak is at most one connection per client.
    const poolsSettled =
      end.serverConnections <= TELLERS * workers &&
      trimmed.serverConnections <= TELLERS &&
      end.openFiles <= start.openFiles + TELLERS * cluster.servers.length;
    return {
      rows: [
        { label: 'settled at the start', ...start },
        { label: 'at the end', ...end },
        { label: 'once idle connections have closed', ...trimmed },
        ...[...struck].map(([{ name }, count]) => ({ label: name, count })),
        { label: 'acknowledged writes to the bank', count: bank.acknowledged.length },
        { label: 'reads', count: seen.reads },
        { label: 'errors that a plain server gives too', count: errors.excused },
      ],
      checks: [
        ...(await bank.audit([{ schema: 'app', server: cluster.primary }])),
        promise(`no read is stale (${seen.stale} are)`, seen.stale === 0),
        promise(`every read sees the whole sum (${seen.unbalanced} do not)`, seen.unbalanced === 0),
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
