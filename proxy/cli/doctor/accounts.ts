/** What the primary's table of accounts shows: whether `server_accounts` can work, and names with accounts for several hosts. */
import { isLoopback } from '../../../config/address.js';
import { anyOf } from '../../../config/patterns.js';
import { otherLogin } from '../../../config/users.js';
import {
  accountsGrant,
  type AccountTable,
  isRelayable,
  narrowTo,
  readAccounts,
  spellAccount,
  type StoredAccount,
} from '../../backend/accounts.js';
import { selectable } from '../../backend/hosts.js';
import { hasNoSafeWay } from '../../backend/secure-login.js';
import { CACHING_SHA2, NATIVE } from '../../wire/auth.js';
import { keyCure } from './cures.js';
import { type Examined, monitored, type Patient, unlessRefused, withControl } from './examine.js';
import { type Finding, someOf } from './finding.js';

type Found = Omit<Finding, 'check' | 'server'>;

const listed = (accounts: readonly StoredAccount[]): string => someOf(accounts.map(spellAccount));

/** The accounts of a name that the proxy's address selects, and the others. */
function divide(table: AccountTable, name: string): { own: StoredAccount[]; others: StoredAccount[] } {
  const { accounts, proxy } = narrowTo(name, table);
  const named = accounts.filter(({ user }) => user === name);
  const selected = selectable(accounts, proxy);
  return {
    own: named.filter((account) => selected.includes(account)),
    others: named.filter((account) => !selected.includes(account)),
  };
}

function* checkServerAccounts(
  { settings, cluster }: Patient,
  primary: Examined,
  table: AccountTable,
): Generator<Found> {
  const options = settings.server_accounts;
  if (!options) return;
  const matches = anyOf(options.names);
  const names = new Set(table.accounts.map(({ user }) => user));
  const divided = [...names]
    .filter((name) => name !== '' && matches(name) && !Object.hasOwn(settings.users, name))
    .map((name) => divide(table, name));
  if (divided.length === 0 && cluster.name === (options.cluster ?? settings.default_cluster)) {
    const message = 'no account matches server_accounts.names, other than those under users';
    yield { severity: 'warning', message, cure: 'correct the names, in which * matches any run of characters' };
  }
  const own = divided.flatMap((each) => each.own);
  const from = table.proxy.ip ?? table.proxy.name;
  const groups: [StoredAccount[], Found['severity'], string, string][] = [
    [
      divided.flatMap((each) => each.others),
      'warning',
      `the proxy's address, ${from}, does not select them`,
      "let those clients connect directly, or give them a name of their own whose host also covers the proxy's address",
    ],
    [
      own.filter(({ method }) => !isRelayable(method)),
      'warning',
      'their method gives the proxy nothing to log in with',
      `give them ${CACHING_SHA2} or ${NATIVE}`,
    ],
    [
      own.filter(({ requires }) => requires === 'certificate'),
      'warning',
      "they require a certificate, and the server would see only the proxy's",
      'list them under users, with tls.client_ca_file for the clients',
    ],
    [
      own.filter(({ requires }) => requires === 'tls' && (!primary.settings.tls || settings.tls === false)),
      'error',
      'they require TLS',
      `set tls in clusters.${cluster.name}, and do not turn it off for clients`,
    ],
    [
      own.filter(({ method }) => isRelayable(method) && method !== NATIVE && hasNoSafeWay(primary.settings)),
      'error',
      'their passwords cannot go to the server unencrypted',
      keyCure(cluster.name),
    ],
  ];
  for (const [accounts, severity, why, cure] of groups) {
    if (accounts.length > 0) yield { severity, message: `clients of ${listed(accounts)} are refused: ${why}`, cure };
  }
}

/** The file's users that come in under their own name, from anywhere. */
const unconfinedUsers = ({ settings, cluster }: Patient, primary: Examined): string[] =>
  [...primary.users.keys()].filter((name) => {
    const user = settings.users[name];
    return user.networks.length === 0 && !otherLogin(user, cluster.name);
  });

function* checkUsers(names: readonly string[], table: AccountTable): Generator<Found> {
  for (const name of names) {
    const { own, others } = divide(table, name);
    if (own.length === 0 || others.length === 0) continue;
    const message = `every client of ${name} gets the rights of ${listed(own)}, even one whose address selects ${listed(others)}`;
    const cure = `set users.${name}.networks, or move the name to server_accounts, which refuses such clients`;
    yield { severity: 'warning', message, cure };
  }
}

function* checkWithoutTable({ settings }: Patient, users: readonly string[], monitor: string): Generator<Found> {
  const cure = accountsGrant(monitor);
  if (settings.server_accounts) {
    yield {
      severity: 'error',
      message: 'the monitor may not read the accounts, so none of server_accounts can log in',
      cure,
    };
  } else if (users.length > 0 && !settings.listen.every(isLoopback)) {
    const message = `${someOf(users)} may have accounts with fewer rights for other hosts, which the proxy's address would hide; the monitor may not look`;
    yield { severity: 'note', message, cure: `set networks for them, or let the doctor look: ${cure}` };
  }
}

export async function checkAccounts(patient: Patient): Promise<Finding[]> {
  const { settings, cluster, servers, primary } = patient;
  const findings: Finding[] = [];
  // A replica judges logins while there is no primary.
  for (const [examined, { visit }] of monitored(
    servers.filter((each) => each === primary || settings.server_accounts),
  )) {
    const table = await unlessRefused(withControl(examined.settings, cluster.monitor, readAccounts));
    const users = unconfinedUsers(patient, examined);
    const found = table ? [] : [...checkWithoutTable(patient, users, visit.account)];
    if (table && examined === primary)
      found.push(...checkServerAccounts(patient, examined, table), ...checkUsers(users, table));
    findings.push(...found.map((each): Finding => ({ check: 'accounts', server: examined.name, ...each })));
  }
  return findings;
}
