/** The file that `shunt init` writes. It is given no secret, so it can hold none. */
import { stringify } from 'yaml';
import { anyOf } from '../../../config/patterns.js';

export type Tls = boolean | { readonly ca_file?: string; readonly verify?: 'ca' | 'none' };

export interface Draft {
  readonly user: string;
  readonly monitor: string;
  /** Patterns for `server_accounts`. */
  readonly serverAccounts: readonly string[];
  readonly primary: string;
  readonly replicas: readonly string[];
  /** Whether the proxy finds the writer among the members of a Galera cluster or a replication group. */
  readonly grouped?: boolean;
  /** Named by a server, but not verified. */
  readonly doubtful: readonly string[];
  readonly tls: Tls;
  /** For the replicas whose authority is not the primary's. */
  readonly ownTls?: ReadonlyMap<string, Tls>;
  readonly fetchPublicKey: boolean;
  readonly poolMax: number | undefined;
}

const MONITOR_VARIABLE = 'MONITOR_PASSWORD';

/** The environment variables that stand for the two passwords. */
export function variablesOf({ user, monitor, serverAccounts }: Draft): { user: string; monitor: string } {
  if (user === monitor && serverAccounts.length > 0) return { user: MONITOR_VARIABLE, monitor: MONITOR_VARIABLE };
  const stem = user.toUpperCase().replace(/\W+/g, '_');
  const own = `${/^[A-Z]/.test(stem) && stem !== 'MONITOR' ? stem : 'APP'}_PASSWORD`;
  return { user: own, monitor: monitor === user ? own : MONITOR_VARIABLE };
}

/** Beside `server_accounts`, the URL's account needs no entry if it is one of them or only the monitor's. */
export const listsUser = ({ user, monitor, serverAccounts }: Draft): boolean =>
  serverAccounts.length === 0 || (user !== monitor && !anyOf(serverAccounts)(user));

function scalar(text: string): string {
  const literal = text.replaceAll('${', () => '$${');
  return stringify(literal, { lineWidth: 0, blockQuote: false }).trimEnd();
}

const VERIFY_NOTES = {
  ca: 'checks the authority, and not the name of the host',
  none: 'encrypts, but anyone on the way can pose as the server',
};

function tlsLines(tls: Tls, indent: string): string[] {
  if (typeof tls === 'boolean') return tls ? [`${indent}tls: true`] : [];
  const { ca_file, verify } = tls;
  return [
    'tls:',
    ...(ca_file === undefined ? [] : [`  ca_file: ${scalar(ca_file)}`]),
    ...(verify === undefined ? [] : [`  verify: ${verify} # ${VERIFY_NOTES[verify]}`]),
  ].map((line) => indent + line);
}

function replicaLines(name: string, tls: Tls | undefined): string[] {
  return tls ? [`      - address: ${scalar(name)}`, ...tlsLines(tls, '        ')] : [`      - ${scalar(name)}`];
}

function userLines(draft: Draft): string[] {
  const users = [
    'users: # who may log in; the same login is used on the servers',
    `  ${scalar(draft.user)}:`,
    `    password: \${${variablesOf(draft).user}}`,
    '    # admin: true # allows SHOW SHUNT',
    '',
  ];
  const accounts = [
    'server_accounts: # these log in with the passwords that the servers know',
    '  names:',
    ...draft.serverAccounts.map((name) => `    - ${scalar(name)}`),
    '',
  ];
  return [...(listsUser(draft) ? users : []), ...(draft.serverAccounts.length > 0 ? accounts : [])];
}

export function render(draft: Draft): string {
  const { monitor, primary, replicas, doubtful, tls, ownTls, fetchPublicKey, poolMax } = draft;
  const variables = variablesOf(draft);
  const lines = [
    '# Shunt reloads this file when it is saved. "shunt check" lists the other settings with their defaults.',
    '',
    'listen: 127.0.0.1:6033 # applications connect here; 0.0.0.0:6033 lets other machines in',
    'admin:',
    '  listen: 127.0.0.1:6090 # the status page, /metrics, /healthz and /readyz',
    '',
    "monitor: # the proxy's own account on the servers",
    `  user: ${scalar(monitor)}`,
    `  password: \${${variables.monitor}}`,
    '',
    userLines(draft),
    'clusters:',
    '  main:',
    `    primary: ${scalar(primary)}${draft.grouped ? ' # any member will do: the proxy finds the writer' : ''}`,
    '    replicas:',
    replicas.flatMap((replica) => replicaLines(replica, ownTls?.get(replica))),
    doubtful.map((replica) => `      # - ${scalar(replica)} # named by a server, but init could not log in`),
    replicas.length + doubtful.length > 0 ? [] : '      # - replica.example.com:3306',
    tlsLines(tls, '    '),
    fetchPublicKey ? '    fetch_public_key: true # trusts the key that a server sends; tls is safer' : [],
    poolMax === undefined ? [] : ['', 'pool:', `  max: ${poolMax} # per server, to stay under its max_connections`],
  ];
  return `${lines.flat().join('\n')}\n`;
}
