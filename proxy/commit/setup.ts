/** The SQL that prepares a primary for commits across clusters. */
import type { Settings } from '../../config/settings.js';
import { loginsOf } from '../../config/users.js';
import { CREATE_DECISIONS, DECISIONS } from './decisions.js';

/** Reads the same under every sql_mode and character set. */
function literal(text: string): string {
  return /^[\w.@$-]*$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}

const named = (users: readonly string[]): string =>
  users.length > 0 ? `CAST(User AS BINARY) IN (${[...new Set(users)].map(literal).join(', ')})` : 'FALSE';

const like = (pattern: string): string =>
  `CAST(User AS BINARY) LIKE ${literal(pattern.replace(/[%_|]/g, '|$&').replaceAll('*', '%'))} ESCAPE '|'`;

/** A condition for the accounts that applications write with, if there are any. */
function writersOf({ clusters, users, server_accounts: accounts }: Settings): string | undefined {
  const names = Object.values(users)
    .filter((user) => !user.read_only)
    .flatMap((user) => Object.keys(clusters).map((cluster) => loginsOf(user, cluster)[0].user));
  if (!accounts || accounts.read_only) return names.length > 0 ? named(names) : undefined;
  const others = Object.values(accounts.logins).flatMap(({ user }) => user ?? []);
  const matching = `User <> '' AND (${accounts.names.map(like).join(' OR ')}) AND NOT (${named(Object.keys(users))})`;
  return `(${named([...names, ...others])} OR ${matching})`;
}

/**
 * The file does not say from which hosts an account may log in, nor need a login exist on every cluster,
 * so the grant goes to whichever accounts of those names the server has. It never creates one.
 */
function grantSql(grant: string, condition: string): string {
  const account = "'`', REPLACE(User, '`', '``'), '`@`', REPLACE(Host, '`', '``'), '`'";
  return `SET @shunt_grant = (
  SELECT IFNULL(CONCAT('GRANT ${grant} TO ',
    GROUP_CONCAT(${account})), 'DO 0')
  FROM mysql.user WHERE Host <> '' AND ${condition});
PREPARE shunt_grant FROM @shunt_grant;
EXECUTE shunt_grant;`;
}

/** One script for all primaries, safe to run again. */
export function setupSql(settings: Settings): string {
  const monitors = named(Object.values(settings.clusters).map(({ monitor }) => monitor.user));
  const writers = writersOf(settings);
  const parts = [
    '-- Run this on the primary of every cluster, as an administrator, and again after adding a user.',
    CREATE_DECISIONS,
    'SET SESSION group_concat_max_len = 16777216;',
    ...(writers ? [`-- Applications record their commits.\n${grantSql(`INSERT ON ${DECISIONS}`, writers)}`] : []),
    `-- The monitor recovers what a proxy left behind.\n${grantSql(`SELECT, INSERT, DELETE ON ${DECISIONS}`, monitors)}`,
    `-- Only MySQL 8 and later have this privilege.\n${grantSql('XA_RECOVER_ADMIN ON *.*', `${monitors} AND (0 /*!80000 OR 1 */)`)}`,
    'DEALLOCATE PREPARE shunt_grant;',
  ];
  return `${parts.join('\n\n')}\n`;
}
