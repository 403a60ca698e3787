/** A database URL, in the spellings that drivers and hosting consoles use. No message repeats it: it holds a password. */
import { formatAddress, parseServerAddress } from '../../../config/address.js';
import { UsageError } from '../exit.js';

export interface Account {
  readonly user: string;
  /** Absent if it has to be asked for. */
  readonly password: string | undefined;
}

export interface DatabaseUrl extends Account {
  /** The first is the primary. */
  readonly addresses: readonly string[];
  readonly schema: string | undefined;
  readonly tls: boolean;
  readonly fetchPublicKey: boolean;
}

/** People paste passwords without encoding them, so what is not valid percent-encoding is taken as it is. */
function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** `user` or `user:password`. */
export function parseAccount(text: string): Account {
  const [user, ...rest] = text.split(':');
  return { user, password: rest.length > 0 ? rest.join(':') : undefined };
}

export function serverName(text: string): string {
  return formatAddress(parseServerAddress(text.trim()));
}

/** `URL` is no use here: it ends the login at an unencoded `#`, `/` or `?`, and takes no list of hosts. */
export function parseDatabaseUrl(text: string): DatabaseUrl {
  const rest = /^(?:jdbc:)?(?:mysql2?|mariadb)(?:\+\w+|:replication)?:\/\/(.+)$/is.exec(text.trim())?.[1] ?? '';
  const loginInQuery = /^[^@?]*\?(.*&)?user=/s.test(rest);
  const at = loginInQuery ? -1 : rest.lastIndexOf('@');
  const [, hosts, path, query] = /^([^/?]+)\/?([^?]*)\??(.*)$/s.exec(rest.slice(at + 1)) ?? [];
  const options = new Map(
    [...new URLSearchParams(query)].map(([key, value]) => [key.toLowerCase().replace(/[-_]/g, ''), value]),
  );
  const account = at < 0 ? undefined : parseAccount(rest.slice(0, at));
  const user = account ? decode(account.user) : options.get('user');
  if (!hosts || !user) throw new UsageError('write the URL as mysql://user:password@host:port/schema');
  const mode = options.get('sslmode') ?? options.get('ssl') ?? options.get('usessl') ?? options.get('tls') ?? '';
  return {
    user,
    password: account?.password === undefined ? options.get('password') : decode(account.password),
    addresses: hosts.split(',').map((host) => serverName(decode(host))),
    schema: decode(path) || undefined,
    tls: /^(true|1|require|verify|\{)/i.test(mode),
    fetchPublicKey: /^(true|1)$/i.test(options.get('allowpublickeyretrieval') ?? ''),
  };
}
