export interface Finding {
  /** An error breaks or changes answers now; a warning may later; a note is a choice worth knowing of. */
  readonly severity: 'error' | 'warning' | 'note';
  readonly check:
    | 'connection'
    | 'login'
    | 'grants'
    | 'accounts'
    | 'roles'
    | 'replication'
    | 'gtid'
    | 'binlog'
    | 'tls'
    | 'settings'
    | 'pool'
    | 'schemas'
    | 'tracking';
  /** Absent for a finding about the file alone. */
  readonly cluster?: string;
  readonly server?: string;
  readonly message: string;
  /** The statement to run, or the line to write. Never holds a secret. */
  readonly cure: string;
}

const MOST_NAMED = 5;

/** A list that is short enough for a message. */
export function someOf(names: readonly string[]): string {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
  return names.slice(0, MOST_NAMED).join(', ') + more;
}
