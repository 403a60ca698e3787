/** Which server connections a client may share. Equal profiles are one object. */
import { LRUCache } from 'lru-cache';
import type { UserSettings } from '../../../config/settings.js';
import { loginsOf, otherLogin } from '../../../config/users.js';
import type { Profile, ServerLogin } from '../../backend/contracts.js';
import { Capability, MariaCapability } from '../../wire/constants.js';

/** What a client has said of itself that changes how a server treats it. */
export interface ClientOptions {
  readonly user: UserSettings;
  readonly capabilities: number;
  readonly mariaCapabilities: number;
  readonly collation: number;
}

const BEHAVIOUR =
  Capability.FOUND_ROWS |
  Capability.NO_SCHEMA |
  Capability.ODBC |
  Capability.LOCAL_FILES |
  Capability.IGNORE_SPACE |
  Capability.INTERACTIVE |
  Capability.MULTI_STATEMENTS |
  Capability.MULTI_RESULTS |
  Capability.PS_MULTI_RESULTS;
const MARIA_BEHAVIOUR = MariaCapability.BULK_OPERATIONS | MariaCapability.EXTENDED_METADATA;

const profiles = new LRUCache<string, Profile>({ max: 10_000 });

function serverLogins(user: UserSettings, cluster: string): ServerLogin[] {
  if (user.server_account === undefined || otherLogin(user, cluster)) return loginsOf(user, cluster);
  const { secret, accounts } = user.server_account;
  return [{ user: user.name, password: secret, accounts: Object.hasOwn(accounts, cluster) ? accounts[cluster] : [] }];
}

export function profileOf(options: ClientOptions, cluster: string, role?: string): Profile {
  const { user, collation } = options;
  const logins = serverLogins(user, cluster);
  const capabilities = options.capabilities & BEHAVIOUR;
  const mariaCapabilities = options.mariaCapabilities & MARIA_BEHAVIOUR;
  const key = JSON.stringify([user.name, logins, capabilities, mariaCapabilities, collation, role]);
  let profile = profiles.get(key);
  if (profile === undefined) {
    profile = { key, owner: user.name, logins, capabilities, mariaCapabilities, collation, role };
    profiles.set(key, profile);
  }
  return profile;
}
