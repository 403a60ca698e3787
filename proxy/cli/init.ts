/** `shunt init`: from a database URL to a first file. */
import { lstatSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { formatAddress } from '../../config/address.js';
import { ConfigError, parseSettings } from '../../config/load.js';
import type { Login, ServerSettings } from '../../config/settings.js';
import { NeedsKey } from '../backend/control.js';
import { fittingPool } from './doctor/capacity.js';
import { UsageError } from './exit.js';
import { answers, discover } from './init/discover.js';
import { type Draft, render, variablesOf } from './init/draft.js';
import { type Account, parseAccount, parseDatabaseUrl, serverName } from './init/url.js';
import { askSecret } from './prompt.js';

export interface InitOptions {
  config: string;
  replica?: string[];
  /** `user` or `user:password`. */
  monitor?: string;
  tls?: boolean;
  caFile?: string;
  fetchPublicKey?: boolean;
  offline?: boolean;
}

const KEY_CURE = 'the login needs TLS or the RSA key of the server: add --tls, --ca-file or --fetch-public-key';

const say = (...lines: string[]): void => void process.stdout.write(`${lines.join('\n')}\n`);

async function loginOf({ user, password }: Account, variable: string): Promise<Login> {
  const known = password ?? process.env[variable];
  return { user, password: known ?? (process.stdin.isTTY ? await askSecret(`Password of ${user}: `) : '') };
}

/** A server with every default, as the proxy would connect to it. */
function settingsFor({ primary, tls, fetchPublicKey }: Draft): ServerSettings {
  const file = {
    monitor: { user: '-', password: '' },
    users: { '-': { password: '' } },
    clusters: { main: { primary, tls, fetch_public_key: fetchPublicKey } },
  };
  try {
    return parseSettings(JSON.stringify(file)).clusters.main.primary;
  } catch (error) {
    throw error instanceof ConfigError ? new UsageError(error.faults[0].cause) : error;
  }
}

/** Fills in what the primary knows. */
async function complete(
  draft: Draft,
  primary: ServerSettings,
  user: Login,
  monitor: Login,
  schema: string | undefined,
): Promise<Draft> {
  const found = await discover(primary, user, monitor, schema).catch((error: NodeJS.ErrnoException) => {
    const cause = error instanceof NeedsKey ? KEY_CURE : error.message || error.code;
    throw new Error(`${primary.name}: ${cause}\nNothing was written. --offline writes the file without connecting.`);
  });
  say(`Primary: ${primary.name} (${found.version})`);

  const replicas = [...draft.replicas];
  const doubtful: string[] = [];
  if (replicas.length === 0) {
    const candidates = new Map(found.replicas?.map((address) => [formatAddress(address), address]));
    candidates.delete(primary.name);
    const tried = [...candidates].map(async ([name, address]) =>
      ((await answers({ ...primary, name, address }, monitor)) ? replicas : doubtful).push(name),
    );
    await Promise.all(tried);
    for (const list of [replicas, doubtful]) list.sort();
  }
  for (const name of replicas) say(`Replica: ${name}`);
  for (const name of doubtful) say(`Replica: ${name} is out of reach from here, and is left as a comment`);
  if (replicas.length + doubtful.length === 0) {
    const cause = found.replicas ? 'none was found' : 'this account may not list them';
    say(`Replicas: ${cause}. Add them to the file, or give them with --replica HOST:PORT.`);
  }
  if (found.grant) say('', 'To use replicas, the monitor needs this, run on the primary:', `  ${found.grant}`);
  const poolMax = fittingPool(found.maxConnections);
  return { ...draft, replicas, doubtful, poolMax: poolMax < primary.pool.max ? poolMax : undefined };
}

export async function init(text: string, options: InitOptions): Promise<void> {
  const { config, caFile } = options;
  if (lstatSync(config, { throwIfNoEntry: false })) {
    throw new UsageError(`${config} already exists, and is left as it is; name another file with --config`);
  }
  const url = parseDatabaseUrl(text);
  const monitor = options.monitor === undefined ? url : parseAccount(options.monitor);
  const given = [...url.addresses, ...(options.replica ?? []).flatMap((list) => list.split(',')).map(serverName)];
  const [primary, ...replicas] = new Set(given.map((name) => (name.startsWith('.') ? resolve(name) : name)));
  const tls = caFile === undefined ? options.tls || url.tls : { ca_file: resolve(caFile) };
  let draft: Draft = {
    user: url.user,
    monitor: monitor.user,
    primary,
    replicas,
    doubtful: [],
    tls,
    fetchPublicKey: options.fetchPublicKey || url.fetchPublicKey,
    poolMax: undefined,
  };
  const variables = variablesOf(draft);
  const server = settingsFor(draft);

  if (!options.offline) {
    const login = await loginOf(url, variables.user);
    draft = await complete(
      draft,
      server,
      login,
      monitor.user === url.user ? login : await loginOf(monitor, variables.monitor),
      url.schema,
    );
    say('');
  }
  writeFileSync(config, render(draft), { flag: 'wx' });

  const flag = config === 'shunt.yaml' ? '' : ` --config ${/^[\w./-]+$/.test(config) ? config : `"${config}"`}`;
  const owners = new Map([
    [variables.monitor, draft.monitor],
    [variables.user, draft.user],
  ]);
  say(
    `Wrote ${config}. Next:`,
    ...[...owners].map(([variable, user]) => `  export ${variable}='<the password of ${user}>'`),
    `  shunt doctor${flag}`,
    `  shunt serve${flag}`,
    `Then point the application at mysql://${encodeURIComponent(url.user)}@127.0.0.1:6033/${url.schema ?? ''}`,
  );
}
