// Three MariaDB nodes under real Galera replication, on loopback.
import fs from 'node:fs';
import path from 'node:path';
import { LOOPBACK } from '../../dist/proxy/sandbox/ports.js';
import { installPackages } from '../../dist/proxy/sandbox/programs.js';
import { SandboxServer } from '../../dist/proxy/sandbox/server.js';
import { engine } from '../support/engines.js';
import { eventually, freePort, run, scratchFolder } from '../support/index.js';
import { setupSql, topologyOf } from './rig.js';

const PROVIDER = '/usr/lib/galera/libgalera_smm.so';

/**
 * An incremental transfer (`--bypass`) needs a script only to pass the donor's position on. A full one fails: every
 * node starts from a copy of the same data.
 */
const STATE_TRANSFER = `#!/bin/sh
while [ $# -gt 0 ]; do
  case $1 in
    --role) role=$2 ;;
    --address) address=$2 ;;
    --parent) parent=$2 ;;
    --gtid) gtid=$2 ;;
    --gtid-domain-id) domain=$2 ;;
    --bypass) bypass=1 ;;
  esac
  shift
done
message=$(dirname "$0")/position-\${address##*:}
if [ "$role" = joiner ]; then
  rm -f "$message"
  echo "ready $address"
  until [ -e "$message" ]; do kill -0 "$parent" && sleep 0.05 || exit 1; done
  cat "$message"
else
  [ -n "$bypass" ] || exit 1
  echo continue
  echo "$gtid $domain" > "$message.new" && mv "$message.new" "$message"
  echo "done $gtid"
fi
`;

/** A silent node is dropped after two seconds. With less, a busy machine would split the cluster. */
const PROVIDER_OPTIONS = [
  'gcache.size=32M',
  'evs.keepalive_period=PT0.2S',
  'evs.inactive_check_period=PT0.2S',
  'evs.join_retrans_period=PT0.2S',
  'evs.suspect_timeout=PT2S',
  'evs.inactive_timeout=PT4S',
  'evs.install_timeout=PT4S',
  'gmcast.time_wait=PT0.5S',
  'pc.announce_timeout=PT0.5S',
  'pc.recovery=false',
];

/** The node's `wsrep_` status variables, without the prefix. */
export async function wsrepStatus(node) {
  const found = await node.query("SHOW GLOBAL STATUS LIKE 'wsrep%'");
  return Object.fromEntries(found.map((row) => [row.Variable_name.replace('wsrep_', ''), row.Value]));
}

function reaches(node, wanted) {
  const holds = (status) => Object.entries(wanted).every(([name, text]) => status[name] === text);
  return eventually(async () => holds(await wsrepStatus(node)), {
    what: `${node.address} to have ${JSON.stringify(wanted)}`,
    timeout: 60_000,
    hopeless: () => (node.running ? undefined : `it exited:\n${node.log().slice(-2000)}`),
  });
}

const synced = (node) => reaches(node, { ready: 'ON', cluster_status: 'Primary', local_state_comment: 'Synced' });

/** The position in a stopped node's InnoDB, found as `galera_recovery` does. */
async function recoverPosition(node) {
  const { stderr } = await run(node.engine.binary, [...node.commandLine(), '--wsrep-recover']);
  return /Recovered position: ([\w-]+:-?\d+)/.exec(stderr)[1];
}

/**
 * Three nodes with the schema and the accounts of `startCluster`. Takes `binlog`, `setup` and the servers' further
 * `options`. A node that has been killed or stopped comes back through the rig's `restart`, not its own `start`.
 */
export async function startGalera(t, { binlog = false, setup, options = [] } = {}) {
  if (!fs.existsSync(PROVIDER)) installPackages('Galera', { 'apt-get': ['galera-4'] });
  const scripts = scratchFolder('sst');
  fs.writeFileSync(path.join(scripts, 'wsrep_sst_position'), STATE_TRANSFER, { mode: 0o755 });
  const freeAddress = async () => `${LOOPBACK}:${await freePort()}`;
  const addresses = [await freeAddress(), await freeAddress(), await freeAddress()];
  const clusterAddress = `--wsrep-cluster-address=gcomm://${addresses.join()}`;

  async function startNode(program, index) {
    const transfers = await freeAddress();
    const network = [`gmcast.listen_addr=tcp://${addresses[index]}`, `ist.recv_addr=${transfers}`];
    const node = await SandboxServer.create(program, {
      ready: synced,
      env: { PATH: `${scripts}${path.delimiter}${process.env.PATH}` },
      options: [
        '--wsrep-on',
        `--wsrep-provider=${PROVIDER}`,
        `--wsrep-provider-options=${[...network, ...PROVIDER_OPTIONS].join(';')}`,
        `--wsrep-cluster-address=gcomm://${index === 0 ? '' : addresses[0]}`,
        `--wsrep-node-name=node${index + 1}`,
        `--wsrep-node-address=${addresses[index]}`,
        '--wsrep-sst-method=position',
        `--wsrep-sst-receive-address=${transfers}`,
        '--innodb-autoinc-lock-mode=2',
        ...(binlog ? [] : ['--skip-log-bin', '--skip-log-slave-updates']),
        ...options,
      ],
    });
    t.teardown(() => node.destroy());
    return node;
  }

  const mariadb = await engine('mariadb');
  const seed = await startNode(mariadb, 0);
  await seed.query(setupSql(mariadb, setup));
  await seed.stop();
  const seeded = { ...mariadb, template: path.join(seed.folder, 'data') };
  const servers = [];
  for (const index of addresses.keys()) servers.push(await startNode(seeded, index));
  await Promise.all(servers.map(synced));

  const isolate = (node, level) => node.query(`SET GLOBAL wsrep_provider_options = 'gmcast.isolate=${level}'`);
  const rig = {
    servers,
    topology: topologyOf(servers),

    /** Waits until each node that is in the cluster has applied all that was committed. */
    async caughtUp() {
      for (const node of servers.filter(({ running }) => running)) {
        if ((await wsrepStatus(node)).ready !== 'ON') continue;
        await node.query('SET STATEMENT wsrep_sync_wait = 1 FOR SELECT COUNT(*) FROM mysql.db');
      }
    },

    /** The node stays up and loses the others. Waits until it knows. */
    async cutOff(node) {
      await isolate(node, 1);
      await reaches(node, { ready: 'OFF', cluster_status: 'non-Primary' });
    },

    /** Ends `cutOff`, and waits until the node is in step. */
    async rejoin(node) {
      await isolate(node, 0);
      await synced(node);
    },

    kill: (node) => node.kill(),

    /** Starts a killed or stopped node, and waits until it is in step. */
    async restart(node) {
      await node.start([clusterAddress, `--wsrep-start-position=${await recoverPosition(node)}`]);
      await synced(node);
    },
  };
  await rig.caughtUp();
  return rig;
}
