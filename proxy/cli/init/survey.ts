/** Fills a draft in with what the servers know, and says what it finds. */
import { formatAddress } from '../../../config/address.js';
import type { Login, ServerSettings } from '../../../config/settings.js';
import { SqlError } from '../../wire/errors.js';
import { fittingPool } from '../doctor/capacity.js';
import { certificateCure, keyCure } from '../doctor/cures.js';
import {
  certificateFault,
  type Entry,
  hasNoKey,
  isKeyRefusal,
  needsKey,
  onlyWhileCached,
  tryLogin,
} from '../doctor/login.js';
import { discover } from './discover.js';
import type { Draft, Tls } from './draft.js';
import { reach, type Reached } from './reach.js';
import { explainFailure, KEY_WAYS } from './security.js';

export interface Access {
  readonly user: Login;
  readonly monitor: Login;
  readonly schema: string | undefined;
  readonly choices: readonly Tls[];
}

export const say = (...lines: string[]): void => void process.stdout.write(`${lines.join('\n')}\n`);

function cachedOnly(server: ServerSettings, entries: readonly Entry[]): string | undefined {
  const who = entries.filter((entry) => hasNoKey(server) && needsKey(server, entry)).map(({ login }) => login.user);
  return who.length > 0 ? onlyWhileCached(who) : undefined;
}

async function surveyPrimary({ primary, fetchPublicKey }: Draft, { user, monitor, schema, choices }: Access) {
  const { tls, server, outcome } = await reach(primary, choices, fetchPublicKey, user);
  if (outcome instanceof Error) throw outcome;
  const entries = monitor === user ? [outcome] : [outcome, await tryLogin(server, monitor)];
  const fault = cachedOnly(server, entries);
  if (fault) throw new Error(`${fault}\n${KEY_WAYS}`);
  return { tls, server, entries, found: await discover(server, user, monitor, schema) };
}

/** `entries` are from the primary, whose accounts a replica has too. The primary may be on a Unix socket. */
function troubleOf({ server, outcome }: Reached, entries: readonly Entry[]): string | undefined {
  const cure = certificateCure(outcome, 'main');
  if (cure) {
    return `its certificate cannot be verified. Run init again with a --ca-file for each server, or ${cure}`;
  }
  const fault = isKeyRefusal(outcome)
    ? 'it asks for the password over a connection that is not encrypted'
    : cachedOnly(server, entries);
  return fault && `${fault}. To mend that, ${keyCure('main')}`;
}

export async function survey(draft: Draft, access: Access): Promise<Draft> {
  const { tls, server, entries, found } = await surveyPrimary(draft, access).catch((error: Error) => {
    const cause = explainFailure(error);
    const place = cause.includes(draft.primary) ? '' : `${draft.primary}: `;
    throw new Error(`${place}${cause}\nNothing was written. --offline writes the file without connecting.`);
  });
  say(`Primary: ${server.name} (${found.version})`);

  const given = draft.replicas.length > 0;
  const listed = new Set(found.replicas?.map(formatAddress));
  listed.delete(server.name);
  const names = given ? draft.replicas : [...listed].sort();
  const reached = await Promise.all(
    names.map((name) => reach(name, access.choices, draft.fetchPublicKey, access.monitor)),
  );
  const replicas: string[] = [];
  const doubtful: string[] = [];
  const ownTls = new Map<string, Tls>();
  for (const [index, replica] of reached.entries()) {
    const name = names[index];
    const { outcome } = replica;
    const trouble = troubleOf(replica, entries);
    // One that answers is listed, even if its login or its certificate is refused.
    const answers = !(outcome instanceof Error) || outcome instanceof SqlError;
    (given || answers ? replicas : doubtful).push(name);
    if (replica.tls !== tls && answers && certificateFault(outcome) !== 'authority') ownTls.set(name, replica.tls);
    say(`Replica: ${name}${given || answers ? '' : ' is out of reach from here, and is left as a comment'}`);
    if (trouble) say(`  Warning: ${trouble}.`);
  }
  if (names.length === 0) {
    const cause = found.replicas ? 'none was found' : 'this account may not list them';
    say(`Replicas: ${cause}. Add them to the file, or give them with --replica HOST:PORT.`);
  }
  if (found.grant) say('', 'To use replicas, the monitor needs this, run on the primary:', `  ${found.grant}`);
  const poolMax = fittingPool(found.maxConnections);
  return { ...draft, tls, ownTls, replicas, doubtful, poolMax: poolMax < server.pool.max ? poolMax : undefined };
}
