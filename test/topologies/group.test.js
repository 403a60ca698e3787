// The proxy in front of three members of a MySQL group, with a file that says nothing about Group Replication.
import t from 'tap';
import { eventually, noMysql } from '../support/index.js';
import { testGroupCommands } from './commands.js';
import { startGroup } from './group.js';
import {
  allBut,
  assertOneWriter,
  assertReadsLeave,
  assertUndisturbed,
  proxyFor,
  setup,
  startClients,
  testFaults,
  testReads,
  writerOf,
} from './suite.js';

t.test('Group Replication', { skip: noMysql }, async (t) => {
  // A group spends most of its start waiting, so both start at once.
  const [group, multiPrimary] = await Promise.all([
    startGroup(t, { setup }),
    startGroup(t, { setup, multiPrimary: true }),
  ]);

  testGroupCommands(t, multiPrimary, { faults: false });

  t.test('in multi-primary mode, two proxies write to one member, and most reads go to the others', async (t) => {
    t.teardown(() => Promise.all(multiPrimary.servers.map((member) => member.kill())));
    // The monitor has to tell a member's state without it.
    await multiPrimary.servers[0].query('REVOKE SELECT ON performance_schema.replication_group_members FROM monitor');
    await multiPrimary.caughtUp();
    await assertOneWriter(t, multiPrimary);
    const proxy = await proxyFor(t, multiPrimary);
    const clients = await startClients(t, proxy);
    await assertReadsLeave(t, multiPrimary, clients, await writerOf(t, multiPrimary, proxy));
    await assertUndisturbed(t, multiPrimary, clients);

    const former = await writerOf(t, multiPrimary, proxy);
    await former.query('STOP GROUP_REPLICATION; SET GLOBAL read_only = 0');
    await eventually(() => /not online in a majority/.test(proxy.output()));
    t.not((await writerOf(t, multiPrimary, proxy)).id, former.id, 'a writable member that has left gets no writes');
  });

  testReads(t, group);

  t.test('a planned change of primary is followed, and no client notices', async (t) => {
    const proxy = await proxyFor(t, group);
    const former = await writerOf(t, group, proxy);
    const [next] = allBut(group, former);
    const clients = await startClients(t, proxy);
    await next.query('SELECT group_replication_set_as_primary(?)', [await next.value('SELECT @@server_uuid')]);
    await clients.goesOn();
    t.equal((await writerOf(t, group, proxy)).address, next.address);
    await clients.reach(allBut(group, next));
    await assertUndisturbed(t, group, clients);
  });

  testFaults(t, group);
  testGroupCommands(t, group);
});
