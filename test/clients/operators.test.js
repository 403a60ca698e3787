// Backups and pt-kill, through a proxy that has two clusters.
import t from 'tap';
import { connect, eventually, MAIN_FLAVORS, requireProgram, run, startCluster, startProxy } from '../support/index.js';

const mariadbDump = requireProgram('mariadb-dump', { 'apt-get': ['mariadb-client'] });
const ptKill = requireProgram('pt-kill', { 'apt-get': ['percona-toolkit'] });

const BILLING = `CREATE TABLE sums (n INT PRIMARY KEY); INSERT INTO sums VALUES (4711);
  CREATE VIEW large AS SELECT n FROM sums WHERE n > 9; CREATE TRIGGER doubles BEFORE INSERT ON sums FOR EACH ROW SET NEW.n = 2 * NEW.n`;
const DBA = "CREATE USER dba IDENTIFIED BY 'dba'; GRANT PROCESS, SUPER ON *.* TO dba";

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const [main, far] = await Promise.all([
      startCluster(t, { flavor, replicas: 1, setup: `CREATE TABLE t (id INT); INSERT INTO t VALUES (1); ${DBA}` }),
      startCluster(t, { flavor, replicas: 0, schema: 'billing', setup: BILLING }),
    ]);
    const superOnFar = { far: { user: 'super', password: 'super' } };
    const proxy = await startProxy(t, {
      users: {
        ...Object.fromEntries(['app', 'super', 'dba'].map((name) => [name, { password: name }])),
        backup: { password: 'backup', cluster: 'far', logins: superOnFar },
      },
      default_cluster: 'main',
      clusters: { main: main.topology, far: { ...far.topology, schemas: ['billing'] } },
    });
    const dump = ({ port }, user, ...flags) => {
      const login = ['--no-defaults', '-h127.0.0.1', `-P${port}`, `-u${user}`, `-p${user}`];
      return run(mariadbDump, [...login, '--skip-comments', ...flags], { mayFail: true });
    };
    // MySQL takes a first login without TLS only from a client that asks for its key.
    await connect(t, far.primary, { user: 'super', database: 'billing' });

    await t.test("a dump of the second cluster's schema is that of a direct connection", async (t) => {
      for (const locking of ['--single-transaction', '--lock-tables']) {
        const direct = await dump(far.primary, 'super', locking, 'billing');
        t.match(direct, { status: 0, stdout: '4711' });
        t.strictSame(await dump(proxy, 'super', locking, 'billing'), direct, locking);
      }
    });

    await t.test("a dump that could not be one cluster's fails loudly", async (t) => {
      const loud = async (...flags) =>
        t.match(await dump(proxy, 'super', ...flags), { status: 2, stderr: 'Take each cluster by itself' }, `${flags}`);
      await loud('--single-transaction', '--databases', 'app', 'billing');
      await loud('--lock-all-tables', 'billing');
      if (flavor !== 'mariadb') return;
      const position = ['--master-data=2', '--gtid', 'billing'];
      await loud(...position);
      await loud('--single-transaction', ...position);
      const direct = await dump(far.primary, 'super', '--single-transaction', ...position);
      t.match(direct.stdout, `gtid_slave_pos='0-${far.primary.id}-`);
      t.strictSame(
        await dump(proxy, 'backup', '--single-transaction', ...position),
        direct,
        'a user of that cluster gets its position',
      );
    });

    await t.test("pt-kill finds another user's read on a replica, and stops it alone", async (t) => {
      const [victim, bystander] = [await connect(t, proxy), await connect(t, proxy)];
      for (const [action, expected] of [
        ['--kill-query', 1317],
        ['--kill', 'PROTOCOL_CONNECTION_LOST'],
      ]) {
        const result = victim.query('SELECT id FROM t WHERE BENCHMARK(1e11, MD5(id)) = 0').catch((error) => error);
        const running =
          "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'SELECT id FROM t WHERE B%'";
        await eventually(() => main.replicas[0].value(running));
        const dsn = `h=127.0.0.1,P=${proxy.port},u=dba,p=dba`;
        const match = ['--match-info', 'BENCHMARK', '--match-command', 'Query', '--interval', '1', '--run-time', '1'];
        const { stdout } = await run(ptKill, ['--no-version-check', ...match, '--print', action, dsn]);
        t.match(stdout, `${victim.threadId} (Query`);
        const error = await result;
        t.equal(error.errno ?? error.code, expected);
      }
      await t.resolves(bystander.query('DO 0'));
    });
  });
}
