/** A network between the proxy and its servers, with a delay and a firewall. It is started with `startRemote`. */
import { once } from 'node:events';
import net from 'node:net';
import { freePort, LOOPBACK } from '../proxy/sandbox/ports.js';
import { serveRemote } from './remote.js';

/** Where the name starts in a login packet, header included. */
const USER_OFFSET = 36;
/** Timers count whole milliseconds, so the process sleeps in slices and looks at its sockets between them. */
const SLICE_MS = 0.1;

export interface Traffic {
  /** How often a connection sent something after it had had an answer. */
  roundTrips: number;
  /** The mean time for which a server's bytes were held back, in milliseconds. */
  delay: number;
}

interface Flow {
  user?: string;
  dropped: boolean;
  answered: boolean;
}

const flows = new Set<Flow>();
const held: { since: number; deliver: () => void }[] = [];
const sleeper = new Int32Array(new SharedArrayBuffer(4));
let delay = 0;
let counted = { roundTrips: new Map<string, number>(), deliveries: 0, heldFor: 0 };

function hold(deliver: () => void): void {
  if (held.push({ since: performance.now(), deliver }) === 1) setImmediate(release);
}

function release(): void {
  const early = held[0].since + delay - performance.now();
  if (early > 0) Atomics.wait(sleeper, 0, 0, Math.min(early, SLICE_MS));
  while (held.length > 0 && performance.now() - held[0].since >= delay) {
    const [{ since, deliver }] = held.splice(0, 1);
    counted.deliveries++;
    counted.heldFor += performance.now() - since;
    deliver();
  }
  if (held.length > 0) setImmediate(release);
}

function relay(near: net.Socket, serverPort: number): void {
  const far = net.connect({ host: LOOPBACK, port: serverPort, noDelay: true });
  const flow: Flow = { dropped: false, answered: false };
  flows.add(flow);
  near.on('data', (bytes) => {
    flow.user ??= bytes.toString('latin1', USER_OFFSET, bytes.indexOf(0, USER_OFFSET));
    if (flow.dropped) return;
    if (flow.answered) counted.roundTrips.set(flow.user, (counted.roundTrips.get(flow.user) ?? 0) + 1);
    flow.answered = false;
    far.write(bytes);
  });
  far.on('data', (bytes) =>
    hold(() => {
      flow.answered = true;
      if (!flow.dropped) near.write(bytes);
    }),
  );
  near.on('close', () => {
    flows.delete(flow);
    if (!flow.dropped) far.destroy();
  });
  far.on('close', () => hold(() => flow.dropped || near.end()));
  for (const socket of [near, far]) socket.on('error', () => {}); // `close` follows.
}

const flowsOf = (user: string): Flow[] => [...flows].filter((flow) => flow.user === user);

const network = {
  /** Returns a port that leads to the server on `serverPort`. */
  async routeTo(serverPort: number): Promise<number> {
    const port = await freePort();
    const listener = net.createServer({ noDelay: true }, (near) => relay(near, serverPort));
    await once(listener.listen(port, LOOPBACK), 'listening');
    return port;
  },

  /** Adds so many milliseconds to every round trip. */
  setDelay(milliseconds: number): void {
    delay = milliseconds;
  },

  /** The open connections of `user` carry nothing more, and neither end is told. Returns their number. */
  drop(user: string): number {
    for (const flow of flowsOf(user)) flow.dropped = true;
    return flowsOf(user).length;
  },

  connections: (user: string): number => flowsOf(user).length,

  /** Since the last call. The round trips are those of `user`. */
  takeTraffic(user: string): Traffic {
    const { roundTrips, deliveries, heldFor } = counted;
    counted = { roundTrips: new Map(), deliveries: 0, heldFor: 0 };
    return { roundTrips: roundTrips.get(user) ?? 0, delay: heldFor / deliveries };
  },
};

export type Network = typeof network;
serveRemote(network);
