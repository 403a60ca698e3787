import mysql from 'mysql2';

export interface Finding {
  /** An error breaks or changes answers now; a warning may later; a note is a choice worth knowing of. */
  readonly severity: 'error' | 'warning' | 'note';
  readonly check:
    'connection' | 'login' | 'grants' | 'roles' | 'replication' | 'gtid' | 'tls' | 'settings' | 'pool' | 'schemas';
  /** Absent for a finding about the file alone. */
  readonly cluster?: string;
  readonly server?: string;
  readonly message: string;
  /** The statement to run, or the line to write. Never holds a secret. */
  readonly cure: string;
}

/** `user@host`, as CURRENT_USER() gives it, in the spelling of GRANT. */
export function quoteAccount(account: string): string {
  const at = account.lastIndexOf('@');
  return `${mysql.escape(account.slice(0, at))}@${mysql.escape(account.slice(at + 1))}`;
}
