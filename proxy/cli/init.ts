/** `shunt init`: from a database URL to a first file. */
import { lstatSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Login } from '../../config/settings.js';
import { hasNoSafeWay } from '../backend/secure-login.js';
import { UsageError } from './exit.js';
import { type Draft, listsUser, render, type Tls, variablesOf } from './init/draft.js';
import { settingsFor } from './init/reach.js';
import { tlsChoices, type TlsOptions } from './init/security.js';
import { say, survey } from './init/survey.js';
import { type Account, parseAccount, parseDatabaseUrl, serverName } from './init/url.js';
import { askSecret } from './prompt.js';

export interface InitOptions extends TlsOptions {
  config: string;
  replica?: string[];
  /** `user` or `user:password`. */
  monitor?: string;
  serverAccounts?: string[];
  fetchPublicKey?: boolean;
  offline?: boolean;
}

async function loginOf({ user, password }: Account, variable: string): Promise<Login> {
  const known = password ?? process.env[variable];
  return { user, password: known ?? (process.stdin.isTTY ? await askSecret(`Password of ${user}: `) : '') };
}

function namesIn(lists: readonly string[] = []): string[] {
  const names = lists.flatMap((list) => list.split(',')).map((name) => name.trim());
  if (names.includes('')) throw new UsageError("--server-accounts takes names such as 'team_*', and none may be empty");
  return [...new Set(names)];
}

/** With no server to ask, several authorities go to the servers in order. */
function offline(draft: Draft, choices: readonly Tls[]): Draft {
  const { primary, replicas, tls, fetchPublicKey } = draft;
  const servers = [primary, ...replicas].map((name) => settingsFor(name, tls, fetchPublicKey));
  if (choices.length > 1 && choices.length !== servers.length) {
    throw new UsageError(
      '--offline cannot tell which --ca-file is for which server; give one for all, or one for each in their order',
    );
  }
  if (servers.some(hasNoSafeWay)) {
    say('Not checked: most accounts on MySQL 8 need tls, public_key_file or fetch_public_key. The doctor will tell.');
  }
  return { ...draft, ownTls: new Map(choices.slice(1).map((own, index) => [replicas[index], own])) };
}

export async function init(text: string, options: InitOptions): Promise<void> {
  const { config } = options;
  if (lstatSync(config, { throwIfNoEntry: false })) {
    throw new UsageError(`${config} already exists, and is left as it is; name another file with --config`);
  }
  const url = parseDatabaseUrl(text);
  const monitor = options.monitor === undefined ? url : parseAccount(options.monitor);
  const given = [...url.addresses, ...(options.replica ?? []).flatMap((list) => list.split(',')).map(serverName)];
  const [primary, ...replicas] = new Set(given.map((name) => (name.startsWith('.') ? resolve(name) : name)));
  const choices = tlsChoices(options, url.tls);
  let draft: Draft = {
    user: url.user,
    monitor: monitor.user,
    serverAccounts: namesIn(options.serverAccounts),
    primary,
    replicas,
    doubtful: [],
    tls: choices[0],
    fetchPublicKey: options.fetchPublicKey || url.fetchPublicKey,
    poolMax: undefined,
  };
  const variables = variablesOf(draft);
  // A file that cannot be read is refused before a password is asked for.
  for (const tls of choices) settingsFor(primary, tls, draft.fetchPublicKey);

  if (options.offline) {
    draft = offline(draft, choices);
  } else {
    const user = await loginOf(url, variables.user);
    const own = monitor.user === url.user ? user : await loginOf(monitor, variables.monitor);
    draft = await survey(draft, { user, monitor: own, schema: url.schema, choices });
    say('');
  }
  if (options.tlsVerify === 'none') {
    say('Warning: certificates are not verified. Traffic is encrypted, but anyone on the way can pose as a server.');
  }
  writeFileSync(config, render(draft), { flag: 'wx' });

  const flag = config === 'shunt.yaml' ? '' : ` --config ${/^[\w./-]+$/.test(config) ? config : `"${config}"`}`;
  const owners = new Map([[variables.monitor, draft.monitor]]);
  if (listsUser(draft)) owners.set(variables.user, draft.user);
  const account = listsUser(draft) ? encodeURIComponent(url.user) : '<account>';
  say(
    `Wrote ${config}. Next:`,
    ...[...owners].map(([variable, user]) => `  export ${variable}='<the password of ${user}>'`),
    `  shunt doctor${flag}`,
    `  shunt serve${flag}`,
    `Then point the application at mysql://${account}@127.0.0.1:6033/${url.schema ?? ''}`,
  );
}
