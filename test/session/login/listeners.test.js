import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { listenOn } from '../../../dist/proxy/session/login/listeners.js';
import { adopt, scratchFolder } from '../../support/index.js';

const folder = scratchFolder('sockets');

async function listen(t, address) {
  const server = await listenOn(address);
  server.on('connection', (socket) =>
    socket
      .on('error', () => {})
      .end('here')
      .resume(),
  );
  t.teardown(() => server.close());
  return server;
}

const answerAt = async (path) => (await net.connect(path).toArray()).join();

t.test('a socket file that a killed process left behind is replaced', async (t) => {
  const file = path.join(folder, 'stale.sock');
  const script = "net.createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))";
  await once(adopt(spawn(process.execPath, ['-e', script, file])), 'exit');
  t.ok(fs.statSync(file).isSocket());
  await listen(t, { path: file });
  t.equal(await answerAt(file), 'here');
  t.equal(fs.statSync(file).mode & 0o777, 0o777);
});

t.test('a socket that is in use, or a file that is no socket, is left alone', async (t) => {
  const [live, notes] = ['live.sock', 'notes.txt'].map((name) => path.join(folder, name));
  await listen(t, { path: live });
  await t.rejects(listen(t, { path: live }), /cannot listen on .*live\.sock: another program listens there/);
  t.equal(await answerAt(live), 'here');
  fs.writeFileSync(notes, 'keep');
  await t.rejects(listen(t, { path: notes }), /not a socket is in the way/);
  t.equal(fs.readFileSync(notes, 'utf8'), 'keep');
});

t.test('an address that cannot be bound is named, with the cause', async (t) => {
  const { port } = (await listen(t, { host: '127.0.0.1', port: 0 })).address();
  await t.rejects(listen(t, { host: '127.0.0.1', port }), { message: `127.0.0.1:${port}: another program listens` });
  await t.rejects(listen(t, { path: path.join(folder, 'absent/shunt.sock') }), /folder does not exist/);
  await t.rejects(listen(t, { path: path.join(folder, 'x'.repeat(110)) }), /longer than 103 bytes/);
});
