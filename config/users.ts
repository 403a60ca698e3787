/** What holds alike for the users in the file and for its `server_accounts`. */
import type { Login, Settings, UserOptions, UserSettings } from './settings.js';

export const allUserOptions = ({ users, server_accounts }: Settings): UserOptions[] => [
  ...Object.values(users),
  ...(server_accounts ? [server_accounts] : []),
];

/** The settings of one of the `server_accounts`. */
export const accountNamed = (options: UserOptions, name: string): UserSettings => ({ ...options, name, password: '' });

/** Where a user's settings are in the file. */
export const sectionOf = ({ name, server_account }: UserSettings): string =>
  server_account ? 'server_accounts' : `users.${name}`;

/** Absent if the user has its own login on that cluster. */
export function otherLogin({ name, logins }: UserSettings, cluster: string): Login | undefined {
  if (!Object.hasOwn(logins, cluster)) return undefined;
  const { user = name, password } = logins[cluster];
  return { user, password };
}

/** What the file has for logging in to a cluster, in the order to try. */
export function loginsOf(user: UserSettings, cluster: string): Login[] {
  const other = otherLogin(user, cluster);
  if (other) return [other];
  return [user.password, user.previous_password ?? []].flat().map((password) => ({ user: user.name, password }));
}
