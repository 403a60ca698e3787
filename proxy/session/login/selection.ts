/** Which account a client would get on a server, if that is the one that the proxy's connections get. */
import { type AccountTable, isRelayable, type StoredAccount } from '../../backend/accounts.js';
import { selectable, selectAlike } from '../../backend/hosts.js';
import type { Cause } from './denial.js';
import { type Origin, sourceOf } from './origin.js';

export interface Applicant extends Origin {
  readonly name: string;
  /** TLS or a Unix socket. */
  readonly secure: boolean;
  readonly tls: boolean;
}

export type Selection =
  /** Several if the server's order is in doubt. It then picks the same one of them for the client and the proxy. */
  | { readonly type: 'accounts'; readonly accounts: readonly StoredAccount[] }
  | { readonly type: 'barred'; readonly cause: Cause };

const barred = (cause: Cause): Selection => ({ type: 'barred', cause });

export async function selectAccount(client: Applicant, table: AccountTable): Promise<Selection> {
  const isNamed = ({ user }: StoredAccount): boolean => user !== '' && user === client.name;
  if (!table.accounts.some(isNamed)) return barred('unknown_user');
  const named = selectable(table.accounts, table.proxy).filter(isNamed);
  if (named.length === 0 || !selectAlike(table.accounts, table.proxy, await sourceOf(client, table))) {
    return barred('account_host');
  }
  const accounts = named.filter(({ method }) => isRelayable(method));
  if (accounts.length === 0) return barred('account_method');
  // The server sees only the proxy's connection, which may well have what the client's lacks.
  if (accounts.some(({ requires }) => requires === 'certificate')) return barred('client_certificate');
  if (!client.tls && accounts.some(({ requires }) => requires === 'tls')) return barred('tls_required');
  return table.wantsSecureTransport && !client.secure ? barred('tls_required') : { type: 'accounts', accounts };
}
