/** Entries that are one server, and servers that have one id. */
import { isSameServer } from '../../backend/instance.js';
import { isGalera } from '../../cluster/paths.js';
import { type Examined, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

const sharesEntry = ({ name, entry }: Examined): boolean => name !== entry.name;

function* checkEntries({ servers, members, primary }: Patient): Generator<Finding> {
  for (const server of servers) {
    const twin = members.find((member) => isSameServer(member, server));
    if (!twin || twin === server) continue;
    const effect = twin === primary ? 'this entry gets no reads while that is the primary' : 'it has two pools';
    yield {
      // A name for all the servers may well include one that has an entry of its own.
      severity: sharesEntry(server) || sharesEntry(twin) ? 'note' : 'warning',
      check: 'roles',
      server: server.name,
      message: `it is the same server as ${twin.name}, so ${effect}`,
      cure: 'list it once; if they are two servers with one host name and port, give each its own server_id in my.cnf',
    };
  }
}

function* checkIds({ members }: Patient): Generator<Finding> {
  const servers = monitored(members);
  for (const [index, [server, { variables }]] of servers.entries()) {
    const id = variables.server_id;
    const [twin] =
      servers
        .slice(0, index)
        .find(([other, its]) => its.variables.server_id === id && !(isGalera(server) && isGalera(other))) ?? [];
    if (!twin || server.settings.trust) continue;
    const message = `it has the same server_id (${id}) as ${twin.name}`;
    const cure = 'give each its own server_id in my.cnf';
    yield { severity: 'error', check: 'replication', server: server.name, message, cure };
  }
}

export function* checkTwins(patient: Patient): Generator<Finding> {
  yield* checkEntries(patient);
  yield* checkIds(patient);
}
