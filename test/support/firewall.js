// A relay to a server that can lose or delay what its connections carry, without a word to either end.
import { once } from 'node:events';
import net from 'node:net';

/** Where the user's name starts in a handshake response. */
const USER_AT = 36;

export async function firewall(t, server) {
  const pairs = new Set();
  let trap;
  const listener = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ host: '127.0.0.1', port: server.port, noDelay: true });
    const pair = { near, far, dropped: false };
    pairs.add(pair);
    near.on('data', (bytes) => {
      pair.user ??= bytes.toString('latin1', USER_AT).split('\0')[0];
      if (trap && bytes.includes(trap.text)) {
        const release = () => (far.write(bytes), near.resume());
        near.pause();
        trap = void trap.sprung({ pair, release });
      } else if (!pair.dropped) far.write(bytes);
    });
    far.on('data', (bytes) => pair.dropped || near.write(bytes));
    near.on('error', () => {}).on('close', () => pair.dropped || far.destroy());
    far.on('error', () => {}).on('close', () => pair.dropped || near.end());
  });
  await once(listener.listen(0, '127.0.0.1').unref(), 'listening');
  t.teardown(() => {
    listener.close();
    for (const { near, far } of pairs) for (const socket of [near, far]) socket.destroy();
  });
  return {
    address: `127.0.0.1:${listener.address().port}`,
    /** Forgets the connections that `app` has now. New ones pass. */
    drop() {
      for (const pair of pairs) pair.dropped ||= pair.user === 'app';
    },
    /** Holds back the next command that has `text`, until its `release` is called. */
    hold: (text) => new Promise((sprung) => (trap = { text, sprung })),
  };
}
