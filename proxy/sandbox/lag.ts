/** Replication lag to the millisecond, as from a distant primary. A server's own delay counts in whole seconds. */
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SandboxCluster } from './cluster.js';
import { freePort, LOOPBACK } from './ports.js';

/** A relay on loopback that passes on what a server sends only when it is `milliseconds` old. */
export class LagRelay {
  /** Applies to the bytes that arrive from now on. Their order is kept when it falls. */
  milliseconds = 0;
  private readonly sockets = new Set<net.Socket>();
  private readonly listener = net.createServer({ noDelay: true }, (replica) => this.relay(replica));

  private constructor(
    readonly port: number,
    private readonly primaryPort: number,
  ) {}

  /** Makes the replicas of `cluster` replicate through a new relay, which starts without lag. */
  static async insert(cluster: SandboxCluster): Promise<LagRelay> {
    const relay = new LagRelay(await freePort(), cluster.primary.port);
    await once(relay.listener.listen(relay.port, LOOPBACK), 'listening');
    await Promise.all(cluster.replicas.map((replica) => replica.follow(relay)));
    return relay;
  }

  close(): void {
    this.listener.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private relay(replica: net.Socket): void {
    const primary = net.connect({ host: LOOPBACK, port: this.primaryPort, noDelay: true });
    for (const socket of [replica, primary]) {
      this.sockets.add(socket);
      socket.on('error', () => {}); // `close` follows, and the replica connects again.
      socket.on('close', () => this.sockets.delete(socket));
    }
    let delivered: Promise<unknown> = Promise.resolve();
    const later = (deliver: () => void): void => {
      const due = this.milliseconds > 0 ? sleep(this.milliseconds, undefined, { ref: false }) : undefined;
      delivered = delivered.then(() => due).then(deliver);
    };
    replica.pipe(primary);
    replica.on('close', () => primary.destroy());
    primary.on('data', (chunk) => later(() => replica.write(chunk)));
    primary.on('close', () => later(() => replica.end()));
  }
}
