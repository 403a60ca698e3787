/** What Node and `Channel` cost without Shunt's logic: `node bare-relay.js <port> <server's port>` only pipes bytes. */
import net from 'node:net';
import { Channel } from '../proxy/backend/channel.js';
import { LOOPBACK } from '../proxy/sandbox/ports.js';

const [port, serverPort] = process.argv.slice(2).map(Number);

function pipe(sockets: [net.Socket, net.Socket]): void {
  const channels: Channel[] = sockets.map(
    (socket, side) =>
      new Channel(socket, {
        onBytes(buffer, length) {
          const peer = channels[1 - side];
          peer.write(buffer, 0, length);
          if (peer.congested) channels[side].setPaused(true);
        },
        onDrain: () => channels[1 - side].setPaused(false),
        onClose: () => channels[1 - side].end(),
      }),
  );
}

net
  .createServer({ noDelay: true, pauseOnConnect: true }, (client) => {
    const server = net.connect({ host: LOOPBACK, port: serverPort, noDelay: true }, () => pipe([client, server]));
    server.on('error', () => client.destroy());
  })
  .listen(port, LOOPBACK);
