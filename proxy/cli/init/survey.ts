/** Fills a draft in with what the servers know, and says what it finds. */
import type { Login, ServerSettings } from '../../../config/settings.js';
import { spellTrouble } from '../../backend/membership.js';
import { hasNoKey, isKeyRefusal } from '../../backend/secure-login.js';
import { SqlError } from '../../wire/errors.js';
import { fittingPool } from '../doctor/capacity.js';
import { certificateCure, keyCure } from '../doctor/cures.js';
import { certificateFault, type Entry, needsKey, onlyWhileCached, tryLogin } from '../doctor/login.js';
import { discover, type Discovery } from './discover.js';
import type { Draft, Tls } from './draft.js';
import { countActive, findMembers, type Found, type Roster } from './members.js';
import { reach, type Reached, settingsFor } from './reach.js';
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

/** Why a server is no place to start from. One that has left its group and takes writes is an ordinary primary. */
function unfitness({ writable, source, membership }: Discovery): string | undefined {
  if (membership && !(membership.stopped && (writable || source)))
    return membership.trouble && `${spellTrouble(membership.trouble)}\nGive the URL of a member that works.`;
  if (writable) return undefined;
  return `it is read-only${source ? `, and replicates from ${source}` : ''}; give the primary's URL`;
}

async function surveyFirst({ primary, fetchPublicKey }: Draft, { user, monitor, schema, choices }: Access) {
  const { tls, server, outcome } = await reach(primary, choices, fetchPublicKey, user);
  if (outcome instanceof Error) throw outcome;
  const entries = monitor === user ? [outcome] : [outcome, await tryLogin(server, monitor)];
  const fault = cachedOnly(server, entries);
  if (fault) throw new Error(`${fault}\n${KEY_WAYS}`);
  const discovery = await discover(server, user, monitor, schema);
  const unfit = unfitness(discovery);
  if (unfit) throw new Error(unfit);
  return { server, entries, first: { name: primary, tls, discovery } };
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

async function surveyGroup(first: Found, draft: Draft, access: Access, entries: readonly Entry[]): Promise<Roster> {
  const roster = await findMembers(first, draft.replicas, async (name) => {
    const reached = await reach(name, access.choices, draft.fetchPublicKey, access.monitor);
    const { tls, server, outcome } = reached;
    if (outcome instanceof Error) return troubleOf(reached, entries) ?? explainFailure(outcome);
    return discover(server, access.user, access.monitor, undefined).then(
      (discovery) => ({ name, tls, discovery }),
      explainFailure,
    );
  });
  const { members } = roster;
  const unverified = draft.replicas.length > 0 ? new Map<string, string>() : roster.unverified;
  const { membership, version, hints } = first.discovery;
  say(`${membership?.product.name} (${version})`);
  for (const { name, tls, discovery } of members) {
    const trouble =
      discovery.membership?.trouble?.cause ?? cachedOnly(settingsFor(name, tls, draft.fetchPublicKey), entries);
    say(`Member: ${name}`, ...(trouble ? [`  Warning: ${trouble}.`] : []));
  }
  for (const [name, cause] of unverified) say(`Perhaps a member, and left as a comment: ${name}`, `  ${cause}`);
  const how = 'Add the rest under replicas in the file, or give all with --replica HOST:PORT.';
  const [count, size] = [countActive(members), hints?.size];
  if (size === undefined) say(`Warning: the members could not be listed, so there may be more. ${how}`);
  else if (count < size) say(`Warning: found ${count} of ${size} members. ${how}`);
  if (!members.some(({ discovery }) => discovery.writable)) say('Warning: none of these members takes writes.');
  return { members, unverified };
}

/** The asynchronous replicas of `sources`. */
async function surveyReplicas(sources: readonly Found[], draft: Draft, access: Access, entries: readonly Entry[]) {
  const given = draft.replicas.length > 0;
  const listed = new Set(given ? draft.replicas : sources.flatMap(({ discovery }) => discovery.replicas ?? []).sort());
  const names = [...listed].filter((name) => !sources.some((source) => source.name === name));
  const reached = await Promise.all(
    names.map((name) => reach(name, access.choices, draft.fetchPublicKey, access.monitor)),
  );
  /** Each with its TLS, if it has been seen to pass that. */
  const replicas = new Map<string, Tls | undefined>();
  const doubtful: string[] = [];
  for (const [index, replica] of reached.entries()) {
    const name = names[index];
    const { outcome } = replica;
    const instance = outcome instanceof Error ? undefined : outcome.instance;
    if (!given && sources.some(({ discovery }) => discovery.instance === instance)) continue;
    const trouble = troubleOf(replica, entries);
    // One that answers is listed, even if its login or its certificate is refused.
    const answers = !(outcome instanceof Error) || outcome instanceof SqlError;
    if (!given && !answers) doubtful.push(name);
    else replicas.set(name, answers && certificateFault(outcome) !== 'authority' ? replica.tls : undefined);
    say(`Replica: ${name}${given || answers ? '' : ' is out of reach from here, and is left as a comment'}`);
    if (trouble) say(`  Warning: ${trouble}.`);
  }
  return { replicas, doubtful };
}

export async function survey(draft: Draft, access: Access): Promise<Draft> {
  const { server, entries, first } = await surveyFirst(draft, access).catch((error: Error) => {
    const cause = explainFailure(error);
    const place = cause.includes(draft.primary) ? '' : `${draft.primary}: `;
    throw new Error(`${place}${cause}\nNothing was written. --offline writes the file without connecting.`);
  });
  const found = first.discovery;
  const grouped = found.membership?.stopped === false;
  if (!grouped) say(`Primary: ${server.name} (${found.version})`);
  const { members, unverified } = grouped
    ? await surveyGroup(first, draft, access, entries)
    : { members: [first], unverified: new Map<string, string>() };

  const { replicas, doubtful } = await surveyReplicas(members, draft, access, entries);
  const none = replicas.size + doubtful.length === 0;
  if (none && draft.replicas.length === 0 && !(grouped && found.replicas)) {
    const cause = found.replicas ? 'none was found' : 'this account may not list them';
    const what = grouped ? 'Asynchronous replicas' : 'Replicas';
    say(`${what}: ${cause}. Add them to the file, or give them with --replica HOST:PORT.`);
  }
  if (found.grant) {
    const purpose = grouped ? 'To see filters and asynchronous replicas' : 'To use replicas';
    say('', `${purpose}, the monitor needs this, run on the primary:`, `  ${found.grant}`);
  }
  if (grouped && found.membersGrant)
    say('', 'To list the members, the monitor needs this, run on the primary:', `  ${found.membersGrant}`);
  if (draft.serverAccounts.length > 0 && found.accountsGrant)
    say('', 'To check the accounts, the monitor needs this, run on the primary:', `  ${found.accountsGrant}`);

  const primary = members.find(({ discovery }) => discovery.writable) ?? first;
  const others = [
    ...members.filter((each) => each !== primary).map(({ name, tls }) => [name, tls] as const),
    ...replicas,
  ];
  const maxConnections = Math.min(...members.map(({ discovery }) => discovery.maxConnections));
  const poolMax = fittingPool(maxConnections, draft.serverAccounts.length > 0);
  return {
    ...draft,
    grouped,
    primary: primary.name,
    tls: primary.tls,
    replicas: others.map(([name]) => name),
    ownTls: new Map(others.flatMap(([name, tls]) => (tls === undefined || tls === primary.tls ? [] : [[name, tls]]))),
    doubtful: [...new Set([...unverified.keys(), ...doubtful])],
    poolMax: poolMax < server.pool.max ? poolMax : undefined,
  };
}
