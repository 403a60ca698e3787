/** A throwaway primary with replicas, under real GTID replication. */
import type { Engine } from './engine.js';
import { REPLICATION_LOGIN, SandboxServer, type ServerOptions } from './server.js';

export interface ClusterOptions extends Omit<ServerOptions, 'readOnly'> {
  replicas?: number;
  /** Created, and granted in full to the account `app`. */
  schema?: string;
  /** SQL that root runs on the primary, in `schema`. */
  setup?: string;
}

/** Every cluster has the accounts `app` and `monitor`; each one's password is its name. */
export class SandboxCluster {
  private constructor(
    public primary: SandboxServer,
    public replicas: SandboxServer[],
    private readonly serverOptions: ServerOptions,
  ) {}

  static async create(engine: Engine, options: ClusterOptions = {}): Promise<SandboxCluster> {
    const { replicas: count = 2, schema = 'app', setup, ...serverOptions } = options;
    const [primary, ...replicas] = await Promise.all(
      Array.from({ length: 1 + count }, (_, i) => SandboxServer.create(engine, { ...serverOptions, readOnly: i > 0 })),
    );
    await primary.query(`
      CREATE USER ${REPLICATION_LOGIN} IDENTIFIED BY '${REPLICATION_LOGIN}';
      GRANT REPLICATION SLAVE ON *.* TO ${REPLICATION_LOGIN};
      CREATE USER monitor IDENTIFIED BY 'monitor';
      GRANT ${engine.monitorPrivileges} ON *.* TO monitor;
      CREATE DATABASE \`${schema}\`;
      CREATE USER app IDENTIFIED BY 'app';
      GRANT ALL ON \`${schema}\`.* TO app;
      USE \`${schema}\``);
    if (setup) await primary.query(setup);
    await Promise.all(replicas.map((replica) => replica.follow(primary)));
    const cluster = new SandboxCluster(primary, replicas, serverOptions);
    await cluster.caughtUp();
    return cluster;
  }

  get servers(): SandboxServer[] {
    return [this.primary, ...this.replicas];
  }

  /** Its entry under `clusters` in the proxy's file. */
  get topology(): { primary: string; replicas: string[]; fetch_public_key?: true } {
    return {
      primary: this.primary.address,
      replicas: this.replicas.map((replica) => replica.address),
      ...(this.primary.engine.needsKey && { fetch_public_key: true }),
    };
  }

  /** Waits until every running replica has all that the primary has now. */
  async caughtUp(seconds?: number): Promise<void> {
    const running = this.replicas.filter((replica) => replica.running);
    await Promise.all(running.map((replica) => replica.catchUp(this.primary, seconds)));
  }

  async addReplica(): Promise<SandboxServer> {
    const replica = await SandboxServer.create(this.primary.engine, { ...this.serverOptions, readOnly: true });
    this.replicas.push(replica);
    await replica.follow(this.primary);
    await replica.catchUp(this.primary);
    return replica;
  }

  /** The first half of a planned switchover: no server is writable, and the replicas have everything. */
  async demote(): Promise<void> {
    await this.primary.setReadOnly(true);
    await this.caughtUp();
  }

  /**
   * Makes `replica` the primary, after `demote` or the primary's death. The running servers follow it. A dead
   * primary is listed among the replicas, and is still writable and follows nobody when it is started again.
   */
  async promote(replica: SandboxServer): Promise<void> {
    this.replicas = this.servers.filter((server) => server !== replica);
    this.primary = replica;
    await replica.unfollow();
    await Promise.all(this.replicas.filter((server) => server.running).map((server) => server.follow(replica)));
    await replica.setReadOnly(false);
  }

  async destroy(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.destroy()));
  }
}
