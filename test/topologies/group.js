// Three MySQL 8.4 members under real Group Replication, on loopback.
import { randomUUID } from 'node:crypto';
import { REPLICATION_LOGIN } from '../../dist/proxy/sandbox/server.js';
import { eventually, startServer } from '../support/index.js';
import { setupSql, topologyOf } from './rig.js';

const MEMBERS = 'performance_schema.replication_group_members';

/** Members need this account before they can reach each other, so each makes its own. */
const RECOVERY_ACCOUNT = `
  SET sql_log_bin = 0;
  CREATE USER ${REPLICATION_LOGIN} IDENTIFIED BY '${REPLICATION_LOGIN}';
  GRANT REPLICATION SLAVE, CONNECTION_ADMIN, GROUP_REPLICATION_STREAM ON *.* TO ${REPLICATION_LOGIN};
  SET sql_log_bin = 1;
  CHANGE REPLICATION SOURCE TO source_user = '${REPLICATION_LOGIN}', source_password = '${REPLICATION_LOGIN}'
    FOR CHANNEL 'group_replication_recovery'`;

/** The state of `member` as `observer` sees it, or undefined if it is not listed there. */
function memberState(member, observer = member) {
  return observer.value(`SELECT member_state FROM ${MEMBERS} WHERE member_port = ?`, [member.port]);
}

function reaches(member, state, observer = member) {
  return eventually(async () => (await memberState(member, observer)) === state, {
    what: `${observer.address} to see ${member.address} as ${state ?? 'gone'}`,
    timeout: 60_000,
  });
}

/**
 * Three members with the schema and the accounts of `startCluster`; the first starts as the primary. Takes
 * `multiPrimary`, `setup` and the servers' further `options`. Every table needs a primary key. A member that has been
 * killed or stopped comes back through the rig's `restart`, not its own `start`.
 */
export async function startGroup(t, { multiPrimary = false, setup, options = [] } = {}) {
  const settings = [
    '--performance-schema=ON',
    '--plugin-load-add=group_replication.so',
    `--group-replication-group-name=${randomUUID()}`,
    // The members talk through their SQL ports, and open no others.
    '--group-replication-communication-stack=MYSQL',
    '--group-replication-start-on-boot=OFF',
    '--group-replication-recovery-get-public-key=ON',
    '--group-replication-recovery-reconnect-interval=1',
    // The five seconds until a silent member is suspected cannot be changed; this adds none.
    '--group-replication-member-expel-timeout=0',
    '--group-replication-autorejoin-tries=0',
    `--group-replication-single-primary-mode=${Number(!multiPrimary)}`,
    `--group-replication-enforce-update-everywhere-checks=${Number(multiPrimary)}`,
    ...options,
  ];
  const servers = await Promise.all(
    [1, 2, 3].map(() => startServer(t, { flavor: 'mysql-8.4', readOnly: true, options: settings })),
  );
  const [first, ...others] = servers;

  function join(member, { bootstrap = false } = {}) {
    const seeds = servers.filter((server) => server !== member).map(({ address }) => address);
    return member.query(`
      SET GLOBAL group_replication_local_address = '${member.address}',
        GLOBAL group_replication_group_seeds = '${seeds.join()}',
        GLOBAL group_replication_bootstrap_group = ${Number(bootstrap)};
      START GROUP_REPLICATION;
      SET GLOBAL group_replication_bootstrap_group = 0`);
  }

  async function online() {
    const running = servers.filter((server) => server.running);
    const states = await Promise.all(running.map((server) => memberState(server)));
    return running.filter((_, i) => states[i] === 'ONLINE');
  }

  /** The group refuses a member while it still lists its former self. */
  async function dropped(member) {
    for (const observer of servers.filter((server) => server !== member && server.running)) {
      if ((await memberState(observer)) === 'ONLINE') await reaches(member, undefined, observer);
    }
  }

  async function comeBack(member) {
    await dropped(member);
    await join(member);
    await reaches(member, 'ONLINE');
  }

  await Promise.all(servers.map((server) => server.query(RECOVERY_ACCOUNT)));
  await join(first, { bootstrap: true });
  await eventually(async () => (await first.value('SELECT @@read_only')) === 0, { what: 'the first primary' });
  await first.query(setupSql(first.engine, setup));
  await first.query(`GRANT SELECT ON ${MEMBERS} TO monitor`);
  for (const member of others) await join(member);
  for (const member of others) await reaches(member, 'ONLINE');

  const rig = {
    servers,
    topology: topologyOf(servers),

    /** Waits until each member that is in the group has applied all that was committed. */
    async caughtUp() {
      const members = await online();
      for (const source of members) await Promise.all(members.map((member) => member.catchUp(source)));
    },

    /** Freezes the member until the others have expelled it. Waits until it knows; it is then in `offline_mode`. */
    async cutOff(member) {
      member.freeze();
      try {
        await dropped(member);
      } finally {
        member.thaw();
      }
      await reaches(member, 'ERROR');
      await eventually(() => member.value('SELECT @@offline_mode'), { what: `${member.address} to go offline` });
    },

    /** Ends `cutOff`, and waits until the member is in step. */
    async rejoin(member) {
      await member.query('STOP GROUP_REPLICATION');
      await comeBack(member);
      await member.query('SET GLOBAL offline_mode = 0');
    },

    kill: (member) => member.kill(),

    /** Starts a killed or stopped member, and waits until it is in step. */
    async restart(member) {
      await member.start();
      await comeBack(member);
    },
  };
  await rig.caughtUp();
  return rig;
}
