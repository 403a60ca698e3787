/** A server's accounts, as its table `mysql.user` has them. */
import { isIP } from 'node:net';
import { CACHING_SHA2, NATIVE, SHA256 } from '../wire/auth.js';
import type { Control, Row } from './control.js';
import { dialectOf } from './dialect.js';
import { quoteAccount } from './grants.js';
import { type Hosted, isCidr, type Source } from './hosts.js';

export interface StoredAccount extends Hosted {
  readonly method: string;
  /** Of its password, and of the one that MySQL retains during a rotation. Empty text is an empty password. */
  readonly hashes: readonly string[];
  /** What its REQUIRE clause asks of a connection. */
  readonly requires: 'nothing' | 'tls' | 'certificate';
}

export interface AccountTable {
  readonly accounts: readonly StoredAccount[];
  /** The proxy's connections, as this server sees them. */
  readonly proxy: Source;
  readonly resolvesNames: boolean;
  /** `require_secure_transport`. */
  readonly wantsSecureTransport: boolean;
}

/** The methods by which the proxy can learn from a client what it needs to log in. */
export const isRelayable = (method: string): boolean => [NATIVE, CACHING_SHA2, SHA256].includes(method);

/** As CURRENT_USER() spells it. */
export const spellAccount = ({ user, host }: Hosted): string => `${user}@${host}`;

/** With only the accounts that a login under this name can select: its own, and the anonymous ones. */
export const narrowTo = (name: string, table: AccountTable): AccountTable => ({
  ...table,
  accounts: table.accounts.filter(({ user }) => user === name || user === ''),
});

export const accountsGrant = (monitor: string): string => `GRANT SELECT ON mysql.user TO ${quoteAccount(monitor)};`;

/** The accounts with these names and the anonymous ones, or without `names` all. */
export async function readAccounts(control: Control, names?: readonly string[]): Promise<AccountTable> {
  // As bytes, no name can fail the comparison for the others, and none is padded.
  const list = names && ['', ...names].map((name) => `X'${Buffer.from(name).toString('hex')}'`).join(', ');
  const [rows, seen, { skip_name_resolve, require_secure_transport }] = await Promise.all([
    control.query(`SELECT * FROM mysql.user${list ? ` WHERE CAST(User AS BINARY) IN (${list})` : ''}`),
    control.value("SELECT SUBSTRING_INDEX(USER(), '@', -1)"),
    control.variables(['skip_name_resolve', 'require_secure_transport']),
  ]);
  const host = seen ?? '';
  const { matchesCidr } = dialectOf(control.identity.version);
  return {
    accounts: rows
      .filter(({ is_role, Host }) => is_role !== 'Y' && (matchesCidr || !isCidr(Host ?? '')))
      .map(accountOf),
    proxy: isIP(host) ? { ip: host, name: undefined } : { ip: control.localIp, name: host },
    resolvesNames: skip_name_resolve !== 'ON',
    wantsSecureTransport: require_secure_transport === 'ON',
  };
}

/** MariaDB 10.3 leaves `plugin` empty, and has the hash in `Password`. */
function accountOf(row: Row): StoredAccount {
  const attributes = JSON.parse(row.User_attributes ?? '{}') as { additional_password?: string };
  return {
    user: row.User ?? '',
    host: row.Host ?? '',
    method: row.plugin || NATIVE,
    hashes: [row.authentication_string || row.Password || '', attributes.additional_password || []].flat(),
    requires: !row.ssl_type ? 'nothing' : row.ssl_type === 'ANY' ? 'tls' : 'certificate',
  };
}
