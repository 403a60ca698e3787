import t from 'tap';
import { requireProgram, run, scratchFolder } from '../support/index.js';
import { behavesAsDirect, program, requirePackages, startStack } from './compare.js';

const JARS = ['mariadb-java-client', 'HikariCP', 'slf4j-api', 'slf4j-nop'].map((name) => `/usr/share/java/${name}.jar`);
await requirePackages(['libmariadb-java', 'libhikaricp-java'], ['ls', ...JARS]);
const javac = requireProgram('javac', { 'apt-get': ['default-jdk-headless'] });
const classes = scratchFolder('java');
const classPath = ['-cp', [classes, ...JARS].join(':')];
await run(javac, [...classPath, '-d', classes, program('Hikari.java')]);

const stack = await startStack(t);

for (const [how, options] of Object.entries({
  'prepares in the client': 'useServerPrepStmts=false',
  'prepares on the server and sends batches in bulk':
    'useServerPrepStmts=true&useBulkStmts=true&useResetConnection=true',
})) {
  const client = async (port) => {
    // Without assureReadOnly, Connector/J 2.7 does not tell the server of setReadOnly.
    const url = `jdbc:mariadb://127.0.0.1:${port}/app?user=app&password=app&assureReadOnly=true&${options}`;
    return (await run('java', [...classPath, '-XX:TieredStopAtLevel=1', 'Hikari', url])).stdout;
  };
  t.test(`Connector/J under HikariCP works as on a plain server when it ${how}`, (t) =>
    behavesAsDirect(t, stack, client, [
      'text true',
      'streamed 301',
      'timeout 1969',
      'isolation READ-COMMITTED',
      'saved kept',
      'stale 0',
    ]),
  );
}
