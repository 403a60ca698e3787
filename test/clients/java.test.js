import t from 'tap';
import { requireProgram, run, scratchFolder } from '../support/index.js';
import { behavesAsDirect, program, requirePackages, onEachServer } from './compare.js';

const JARS = ['mariadb-java-client', 'HikariCP', 'slf4j-api', 'slf4j-nop'].map((name) => `/usr/share/java/${name}.jar`);
await requirePackages(['libmariadb-java', 'libhikaricp-java'], ['ls', ...JARS]);
const javac = requireProgram('javac', { 'apt-get': ['default-jdk-headless'] });
const classes = scratchFolder('java');
const classPath = ['-cp', [classes, ...JARS].join(':')];
await run(javac, [...classPath, '-d', classes, program('Hikari.java')]);

/** MySQL takes a first login without TLS only from a client that asks for its key. */
const LOGIN = 'user=app&password=app&allowPublicKeyRetrieval=true';

onEachServer(t, async (t, stack) => {
  for (const [how, options] of Object.entries({
    'prepares in the client': 'useServerPrepStmts=false',
    'prepares on the server and, where it can, sends batches in bulk':
      'useServerPrepStmts=true&useBulkStmts=true&useResetConnection=true',
  })) {
    const client = async (port) => {
      // Without assureReadOnly, Connector/J 2.7 does not tell the server of setReadOnly.
      const url = `jdbc:mariadb://127.0.0.1:${port}/app?${LOGIN}&assureReadOnly=true&${options}`;
      return (await run('java', [...classPath, '-XX:TieredStopAtLevel=1', 'Hikari', url])).stdout;
    };
    await t.test(`Connector/J under HikariCP works as on a plain server when it ${how}`, (t) =>
      behavesAsDirect(t, stack, client, [
        'text true',
        'streamed 301',
        // The driver leaves the time limit to MariaDB, and sends MySQL a KILL QUERY.
        `timeout ${stack.flavor === 'mariadb' ? 1969 : 1317}`,
        'isolation READ-COMMITTED',
        'saved kept',
        'stale 0',
      ]),
    );
  }
});
