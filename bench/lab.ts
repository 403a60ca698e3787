/** The servers, relays and connections of a benchmark run. What a scenario starts ends with it. */
import fs from 'node:fs';
import path from 'node:path';
import mysql, { type Connection } from 'mysql2/promise';
import { type ClusterOptions, SandboxCluster } from '../proxy/sandbox/cluster.js';
import type { Engine } from '../proxy/sandbox/engine.js';
import { LagRelay } from '../proxy/sandbox/lag.js';
import { LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { run } from '../proxy/sandbox/run.js';
import { scratchFolder, terminate } from '../proxy/sandbox/scratch.js';
import type { SandboxServer } from '../proxy/sandbox/server.js';
import { SandboxShunt } from '../proxy/sandbox/shunt.js';
import { startHaproxy } from './haproxy.js';
import { startBareRelay } from './relays.js';
import { type Remote, startRemote } from './remote.js';
import { prepareTables } from './sysbench.js';

export interface Options {
  rounds: number;
  seconds: number;
  direct: boolean;
  workers?: string;
  shareReads?: 'true' | 'false';
  nodeFlag: string[];
  bin?: string;
  seed: number;
  duration: number;
  only?: string;
  kills: number;
  offload: boolean;
}

/** Where a load is sent. `pid` is the relay's process, if there is one. */
export interface Target {
  label: string;
  port: number;
  pid?: number;
}

export const asTarget = (label: string, { port, child }: Pick<SandboxShunt, 'port' | 'child'>): Target => ({
  label,
  port,
  pid: child?.pid,
});

/** What `follow_binlog` needs, beside the row format that every sandbox server has. */
export const BINLOG_GRANT = 'GRANT REPLICATION SLAVE ON *.* TO monitor';

export type FileKeys = { pool?: Record<string, unknown> } & Record<string, unknown>;

async function selfSigned(): Promise<{ cert: string; key: string }> {
  const file = path.join(scratchFolder('tls'), 'key.pem');
  const subject = ['-subj', '/CN=bench', '-addext', `subjectAltName=IP:${LOOPBACK}`];
  const args = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-keyout', file, ...subject];
  const { stdout } = await run(requireProgram('openssl', { 'apt-get': ['openssl'] }), args);
  return { cert: stdout, key: fs.readFileSync(file, 'utf8') };
}

export class Lab {
  private readonly endings: (() => unknown)[] = [];
  private shared: SandboxCluster | undefined;
  private readonly inUse = new Set<SandboxCluster>();

  private constructor(
    readonly engine: Engine,
    readonly options: Options,
    readonly certificate: { cert: string; key: string },
  ) {}

  static async create(engine: Engine, options: Options): Promise<Lab> {
    return new Lab(engine, options, await selfSigned());
  }

  progress(line: string): void {
    process.stderr.write(`  ${line}\n`);
  }

  /** The primary and two replicas, with sysbench's tables, that all scenarios without faults share. */
  async cluster(): Promise<SandboxCluster> {
    if (!this.shared) {
      this.progress('starting a primary and two replicas');
      const options = ['--innodb-buffer-pool-size=256M', '--innodb-log-file-size=128M'];
      this.shared = await SandboxCluster.create(this.engine, { options, tls: this.certificate });
      await prepareTables(this.shared.primary.port);
    }
    this.inUse.add(this.shared);
    await this.settled();
    return this.shared;
  }

  async ownCluster(options: ClusterOptions): Promise<SandboxCluster> {
    const cluster = await SandboxCluster.create(this.engine, options);
    this.inUse.add(cluster);
    this.endings.push(() => cluster.destroy());
    return cluster;
  }

  /** For a cluster of the scenario's own: its replicas are left without a source at the end. */
  async lagRelay(cluster: SandboxCluster): Promise<LagRelay> {
    const relay = await LagRelay.insert(cluster);
    this.endings.push(() => relay.close());
    return relay;
  }

  /** The scenario's servers, once no replica is still busy with an earlier load. */
  async settled(): Promise<SandboxServer[]> {
    for (const cluster of this.inUse) await cluster.caughtUp(600);
    return [...this.inUse].flatMap(({ servers }) => servers);
  }

  /** Default settings for `cluster`, apart from `keys` and what the command line asks for. */
  file(cluster: SandboxCluster, keys: FileKeys = {}): FileKeys {
    const { workers, shareReads } = this.options;
    return {
      users: { app: { password: 'app' } },
      clusters: { main: cluster.topology },
      workers,
      ...keys,
      pool: { share_reads: shareReads, ...keys.pool },
    };
  }

  async shunt(
    cluster: SandboxCluster,
    keys?: FileKeys,
    flags: string[] = [],
    bin = this.options.bin,
  ): Promise<SandboxShunt> {
    const nodeFlags = [...this.options.nodeFlag, ...flags];
    const shunt = await SandboxShunt.create(this.file(cluster, keys), { nodeFlags, bin });
    this.progress(`Shunt is process ${shunt.child?.pid}, admin port ${shunt.adminUrl}`);
    // A clean stop lets --cpu-prof write its file.
    this.endings.push(() => shunt.stop());
    return shunt;
  }

  async haproxy(cluster: SandboxCluster): Promise<Target> {
    const haproxy = await startHaproxy([`server primary ${cluster.primary.address}`]);
    this.endings.push(() => terminate(haproxy.child, 'SIGKILL'));
    return asTarget('HAProxy', haproxy);
  }

  async bareRelay(cluster: SandboxCluster, flags: string[] = []): Promise<Target> {
    const relay = await startBareRelay(cluster.primary.port, flags);
    this.endings.push(() => terminate(relay.child, 'SIGKILL'));
    return asTarget('bare relay', relay);
  }

  async remote<Functions extends object>(script: string): Promise<Remote<Functions>> {
    const remote = await startRemote<Functions>(script);
    this.endings.push(() => remote.end());
    return remote;
  }

  /** Opens `count` connections, a few at a time, and runs `greet` on each. */
  async connections(port: number, count: number, greet?: (c: Connection) => Promise<unknown>): Promise<Connection[]> {
    const connections: Connection[] = [];
    this.endings.push(() => connections.forEach((connection) => connection.destroy()));
    let started = 0;
    const open = async (): Promise<void> => {
      while (started++ < count) {
        const connection = await connect(port);
        connections.push(connection);
        await greet?.(connection);
      }
    };
    await Promise.all(Array.from({ length: 32 }, open));
    return connections;
  }

  async endScenario(): Promise<void> {
    for (const end of this.endings.splice(0).reverse()) await end();
    this.inUse.clear();
  }
}

export const LOGIN = { host: LOOPBACK, user: 'app', password: 'app', database: 'app' };

export async function connect(port: number, database = LOGIN.database, user = LOGIN.user): Promise<Connection> {
  const connection = await mysql.createConnection({ ...LOGIN, port, database, user, password: user, trace: false });
  connection.on('error', () => {}); // The next statement on it fails.
  return connection;
}
