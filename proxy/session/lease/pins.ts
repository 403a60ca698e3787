/** State that cannot move between connections, and so ties a client to one. */
import type { Effect, TableName } from '../../sql/facts.js';

export type PinReason =
  | 'temporary_table'
  | 'table_lock'
  | 'backup_lock'
  | 'named_lock'
  | 'handler'
  | 'text_prepare'
  | 'global_setting'
  | 'session_setting'
  | 'session_counters'
  | 'own_password'
  | 'user_variables'
  | 'routine_state'
  | 'unsaved_state';

/** The name of a `table_lock` by LOCK TABLES that the tracker no longer reports. */
export const UNTRACKED = 'untracked';

export class Pins {
  /** `reason:name`. */
  private readonly keys = new Set<string>();
  /** What the server's own counters should show if no routine has done likewise. */
  temporaryTablesCreated = 0;
  tablesCreated = 0;
  preparesLessDeallocates = 0;

  get size(): number {
    return this.keys.size;
  }

  get reasons(): string[] {
    return [...new Set([...this.keys].map((key) => key.slice(0, key.indexOf(':'))))];
  }

  /** Whether one of them stands only until the state behind it has been looked at again. */
  get mayEndOnSave(): boolean {
    return this.has('user_variables') || this.has('unsaved_state') || this.has('routine_state', 'statements');
  }

  has(reason: PinReason, name = ''): boolean {
    return this.keys.has(`${reason}:${name}`);
  }

  set(reason: PinReason, name = '', pinned = true): void {
    if (pinned) this.keys.add(`${reason}:${name}`);
    else this.keys.delete(`${reason}:${name}`);
  }

  names(reason: PinReason): string[] {
    return [...this.keys].filter((key) => key.startsWith(`${reason}:`)).map((key) => key.slice(reason.length + 1));
  }

  clear(reason: PinReason): void {
    for (const name of this.names(reason)) this.set(reason, name, false);
  }

  countTable(): void {
    this.tablesCreated++;
  }

  /**
   * `certain` if the statement ran to its end, in `schema`. Otherwise what it creates may exist, and so may what it
   * removes.
   */
  apply(effect: Effect, schema: string | undefined, certain: boolean): void {
    const key = (table: TableName): string => `${table.schema ?? schema}.${table.name}`;
    switch (effect.type) {
      case 'create_temporary':
        if (certain) this.temporaryTablesCreated++;
        return this.set('temporary_table', certain ? key(effect.table) : '');
      case 'rename_table':
        if (!this.has('temporary_table', key(effect.table))) return;
        this.set('temporary_table', key(effect.table), !certain);
        return this.set('temporary_table', key(effect.to));
      case 'prepare':
        if (certain) this.preparesLessDeallocates++;
        return this.set('text_prepare', effect.name);
      case 'open_handler':
        return this.set('handler', effect.name);
      case 'lock_tables':
        return this.set('table_lock');
      case 'lock_backup':
        return this.set('backup_lock');
      case 'set_global':
        return this.set('global_setting');
    }
    if (certain) this.remove(effect, key);
  }

  private remove(effect: Effect, key: (table: TableName) => string): void {
    switch (effect.type) {
      case 'drop_table':
        return this.set('temporary_table', key(effect.table), false);
      case 'deallocate':
        if (this.has('text_prepare', effect.name)) this.preparesLessDeallocates--;
        return this.set('text_prepare', effect.name, false);
      case 'close_handler':
        return this.set('handler', effect.name, false);
      case 'unlock_tables':
        return this.clear('table_lock');
      case 'unlock_backup':
        return this.clear('backup_lock');
      case 'release_all_locks':
        return this.clear('named_lock');
    }
  }
}
