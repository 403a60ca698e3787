import t from 'tap';
import { run } from '../support/index.js';
import { noDebian } from '../support/programs.js';
import { behavesAsDirect, onEachServer, program } from './compare.js';
import { buildGo } from './toolchains.js';

const SETTINGS = "parseTime=true&multiStatements=true&maxAllowedPacket=1048576&time_zone='%2B02:00'";

t.test("Go's driver", { skip: noDebian }, async (t) => {
  const binary = await buildGo(program('database_sql.go'));

  onEachServer(t, async (t, stack) => {
    for (const [how, options] of Object.entries({
      'prepares on the server': 'interpolateParams=false',
      'fills in parameters itself, and takes TLS if offered': 'interpolateParams=true&tls=preferred',
    })) {
      const client = async (port) =>
        (await run(binary, [`app:app@tcp(127.0.0.1:${port})/app?${SETTINGS}&${options}`])).stdout;
      await t.test(`works as on a plain server when it ${how}`, (t) =>
        behavesAsDirect(t, stack, client, [
          'duplicate 1062',
          'round trip true 18446744073709551615 0.1 12.50 true true',
          'blob true',
          'time zone 1970-01-01 02:01:00',
          'results 0 [7 3001]',
          'results 1 [1 2]',
          'isolation Read Committed 0 1',
          'isolation Default 0 0',
          'inside, outside and after 1 0 0',
          'read only 1 1792',
          'stale 0',
          'cancelled context canceled',
          'after the cancel 0 1',
          'killed true <nil>',
        ]),
      );
    }
  });
});
