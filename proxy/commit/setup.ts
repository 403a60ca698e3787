/** The SQL that prepares a primary for commits across clusters. */
import type { Settings } from '../../config/settings.js';
import { CREATE_DECISIONS, DECISIONS } from './decisions.js';

/** Reads the same under every sql_mode and character set. */
function literal(text: string): string {
  return /^[\w.@$-]*$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}

/**
 * The file does not say from which hosts an account may log in, nor need a login exist on every cluster,
 * so the grant goes to whichever accounts of those names the server has. It never creates one.
 */
function grantSql(grant: string, users: readonly string[], condition = ''): string {
  const names = [...new Set(users)].map(literal).join(', ');
  const account = "'`', REPLACE(User, '`', '``'), '`@`', REPLACE(Host, '`', '``'), '`'";
  return `SET @shunt_grant = (
  SELECT IFNULL(CONCAT('GRANT ${grant} TO ',
    GROUP_CONCAT(${account})), 'DO 0')
  FROM mysql.user WHERE Host <> '' AND CAST(User AS BINARY) IN (${names})${condition});
PREPARE shunt_grant FROM @shunt_grant;
EXECUTE shunt_grant;`;
}

/** One script for all primaries, safe to run again. */
export function setupSql({ clusters, users }: Settings): string {
  const monitors = Object.values(clusters).map(({ monitor }) => monitor.user);
  const writers = Object.values(users)
    .filter((user) => !user.read_only)
    .flatMap((user) =>
      Object.keys(clusters).map((name) => (Object.hasOwn(user.logins, name) ? user.logins[name].user : user.name)),
    );
  const parts = [
    '-- Run this on the primary of every cluster, as an administrator, and again after adding a user.',
    CREATE_DECISIONS,
    'SET SESSION group_concat_max_len = 16777216;',
    ...(writers.length > 0
      ? [`-- Applications record their commits.\n${grantSql(`INSERT ON ${DECISIONS}`, writers)}`]
      : []),
    `-- The monitor recovers what a proxy left behind.\n${grantSql(`SELECT, INSERT, DELETE ON ${DECISIONS}`, monitors)}`,
    `-- Only MySQL 8 and later have this privilege.\n${grantSql('XA_RECOVER_ADMIN ON *.*', monitors, ' AND (0 /*!80000 OR 1 */)')}`,
    'DEALLOCATE PREPARE shunt_grant;',
  ];
  return `${parts.join('\n\n')}\n`;
}
