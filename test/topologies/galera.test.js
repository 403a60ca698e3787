// The proxy in front of three Galera nodes, with a file that says nothing about Galera.
import t from 'tap';
import { testGaleraCommands } from './commands.js';
import { startGalera } from './galera.js';
import { assertOneWriter, setup, testFaults, testReads } from './suite.js';

const galera = await startGalera(t, { setup });

testReads(t, galera);
t.test('two proxies under load write to one node', (t) => assertOneWriter(t, galera));
testFaults(t, galera);
testGaleraCommands(t, galera);

t.test('with a binary log', async (t) => {
  testReads(t, await startGalera(t, { setup, binlog: true }));
});
