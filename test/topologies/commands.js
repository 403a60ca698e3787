// `shunt init` and `shunt doctor` on a Galera cluster or a replication group. Each test leaves its rig whole.
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { loadSettings, parseSettings } from '../../dist/config/load.js';
import { diagnose } from '../../dist/proxy/cli/doctor/diagnose.js';
import { eventually, scratchFolder, shunt } from '../support/index.js';
import { wsrepStatus } from './galera.js';
import { topologyOf } from './rig.js';
import { allBut, proxyFor, writerOf } from './suite.js';

const MEMBERS = 'performance_schema.replication_group_members';
Object.assign(process.env, { APP_PASSWORD: 'app', MONITOR_PASSWORD: 'monitor' });

const addressesOf = (servers) => servers.map(({ address }) => address).sort();

/** Without the note on pins, which is the same on any MySQL. */
async function doctor(servers, rest = {}) {
  const file = {
    monitor: { user: 'monitor', password: 'monitor' },
    users: { app: { password: 'app' } },
    clusters: { main: topologyOf(servers) },
    ...rest,
  };
  const { servers: roles, findings } = await diagnose(parseSettings(JSON.stringify(file)));
  return { roles, findings: findings.filter(({ message }) => !/is pinned/.test(message)) };
}

const findings = async (...parts) => (await doctor(...parts)).findings;
const only = (...expected) => ({ length: expected.length, ...expected });

async function init(server, ...flags) {
  const cwd = scratchFolder('init');
  const file = path.join(cwd, 'shunt.yaml');
  const key = server.engine.needsKey ? ['--fetch-public-key'] : [];
  const url = `mysql://app@${server.address}/app`;
  const result = await shunt(['init', url, '--monitor', 'monitor', ...key, ...flags], { cwd });
  const main = fs.existsSync(file) ? loadSettings(file).clusters.main : undefined;
  return { ...result, cwd, listed: main && [main.primary, ...main.replicas].map(({ name }) => name) };
}

/** Asserts what holds for every healthy rig, and returns its writer. */
async function assertHealthy(t, rig) {
  const writer = await writerOf(t, rig, await proxyFor(t, rig));
  const others = allBut(rig, writer);
  await rig.caughtUp();
  const { roles, findings: found } = await doctor([...others, writer]);
  t.strictSame(found, []);
  t.strictSame(
    roles.map(({ role }) => role),
    ['replica', 'replica', 'primary'],
  );
  t.match(await findings([writer, others[0]]), only({ severity: 'warning', message: /lacks 1 of the group's 3/ }));
  return writer;
}

export function testGaleraCommands(t, rig) {
  const { servers } = rig;
  const [first, second, third] = servers;

  t.test("the doctor passes a healthy cluster with equal server ids, and shows the proxy's writer", async (t) => {
    await assertHealthy(t, rig);
    await second.query(`SET GLOBAL server_id = ${first.id}`);
    t.teardown(() => second.query(`SET GLOBAL server_id = ${second.id}`));
    t.strictSame(await findings(servers), []);
  });

  t.test('the doctor names what Galera cannot do', async (t) => {
    const atomic = await findings(servers, { transactions: { across_clusters: 'atomic' } });
    t.match(atomic, only({ cure: /shunt setup/ }, { message: /can only be a transaction's first/ }));
    const logs = { check: 'binlog', message: /needed for the cache, follow_binlog/, cure: /log_bin and log_slave/ };
    t.match(await findings(servers, { cache: {}, follow_binlog: true }), only(logs, logs, logs));

    await first.query('CREATE TABLE app.plain (id INT) ENGINE = MyISAM');
    t.teardown(() => first.query('DROP TABLE app.plain'));
    await rig.caughtUp();
    t.match(await findings(servers), only({ message: /only InnoDB, so the rows of app\.plain stay/ }));
  });

  t.test('a node that is out of service is named, and init does not start from it', async (t) => {
    await third.query('SET GLOBAL wsrep_reject_queries = ALL');
    try {
      t.match(await findings(servers), only({ server: third.address, cure: /wsrep_reject_queries = NONE/ }));
    } finally {
      await third.query('SET GLOBAL wsrep_reject_queries = NONE');
    }
    await rig.cutOff(third);
    try {
      const lost = { severity: 'error', server: third.address, message: /quorum/, cure: /restore its link/ };
      t.match(await findings(servers), only(lost));
      t.match(await findings([third]), only({ message: /no primary/, cure: /pc\.bootstrap/ }, lost));
      t.match(await init(third), { status: 1, stderr: /no quorum[^]*a member that works/ });
      await third.query('SET GLOBAL wsrep_sync_wait = 1');
      t.match(await findings(servers), only(lost));
    } finally {
      await third.query('SET GLOBAL wsrep_sync_wait = 0');
      await rig.rejoin(third);
    }
  });

  t.test('init says how many nodes it has not found, and takes them from --replica', async (t) => {
    t.match(await init(second), { status: 0, stdout: /found 1 of 3 members.*--replica/, listed: only(second.address) });
    const { stdout, listed } = await init(second, '--replica', `${first.address},${third.address}`);
    t.notMatch(stdout, /Warning/);
    t.strictSame(listed.toSorted(), addressesOf(servers));
  });

  t.test("init finds a node by its incoming address, and another by that node's cluster address", async (t) => {
    // As on hosts of their own, the first node answers at another address on the SQL port of the second.
    const alias = `127.0.0.2:${second.port}`;
    const relay = net.createServer((client) => {
      const server = net.connect(first.port, '127.0.0.1');
      for (const socket of [client, server]) socket.on('error', () => {});
      client.pipe(server).pipe(client);
    });
    await new Promise((resolve) => relay.listen(second.port, '127.0.0.2', resolve));
    t.teardown(() => relay.close());
    const peer = await first.value('SELECT @@wsrep_node_address');
    await second.stop();
    await second.start([
      `--wsrep-cluster-address=gcomm://${peer},${peer.replace('127.0.0.1', '127.0.0.2')}`,
      `--wsrep-node-incoming-address=${second.address}`,
    ]);
    await eventually(async () => (await wsrepStatus(second)).local_state_comment === 'Synced', { timeout: 60_000 });

    const { stdout, listed, cwd } = await init(third);
    t.notMatch(stdout, /Warning/);
    t.strictSame(listed, [third.address, second.address, alias]);
    t.match(await shunt(['doctor', '--strict'], { cwd }), { status: 0 });
  });
}

export function testGroupCommands(t, rig, { faults = true } = {}) {
  const { servers } = rig;

  t.test("init finds the group from any member, and the doctor shows the proxy's writer", async (t) => {
    const [reader] = allBut(rig, await assertHealthy(t, rig));
    const { stdout, listed, cwd } = await init(reader);
    t.notMatch(stdout, /Warning|GRANT/);
    t.strictSame(listed.toSorted(), addressesOf(servers));
    t.equal(await servers.find(({ address }) => address === listed[0]).value('SELECT @@read_only'), 0);
    t.match(await shunt(['doctor', '--strict'], { cwd }), { status: 0 });
  });
  if (!faults) return;

  const split = async () => {
    const { roles } = await doctor(servers);
    const writer = servers[roles.findIndex(({ role }) => role === 'primary')];
    return [writer, ...allBut(rig, writer)];
  };

  t.test('without the grant on the list of members, init goes by the seeds, and both name the grant', async (t) => {
    const [writer, reader] = await split();
    const grant = `GRANT SELECT ON ${MEMBERS} TO 'monitor'@'%';`;
    await writer.query(`REVOKE SELECT ON ${MEMBERS} FROM monitor`);
    t.teardown(() => writer.query(grant).then(rig.caughtUp));
    await rig.caughtUp();
    const { stdout, listed } = await init(reader);
    t.match(stdout, grant);
    t.strictSame(listed.toSorted(), addressesOf(servers));
    const lacking = { severity: 'warning', check: 'grants', cure: grant };
    t.match(await findings(servers), only(lacking, lacking, lacking));
  });

  t.test('the doctor names a member that is offline or stopped, and a primary that the file lacks', async (t) => {
    const [writer, reader, other] = await split();
    t.match(
      await findings([reader, other]),
      only({ message: /no primary/, cure: /list the group's primary/ }, { cure: `add ${writer.address} ` }),
    );
    await reader.query('SET GLOBAL offline_mode = 1');
    try {
      t.match(await findings(servers), only({ server: reader.address, cure: /offline_mode = OFF/ }));
      t.match(await init(writer), { stdout: /Perhaps a member.*\n.*offline mode[^]*found 2 of 3/ });
      await reader.query('SET GLOBAL offline_mode = 0; STOP GROUP_REPLICATION');
      const stopped = { severity: 'error', server: reader.address, cure: /START GROUP_REPLICATION/ };
      t.match(await findings(servers), only(stopped));
    } finally {
      await rig.rejoin(reader);
    }
  });
}
