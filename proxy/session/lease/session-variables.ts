/** Learning which system variables a statement has set. The trackers tell most; the rest is read back. */
import { AS_OF, ISOLATION, isOn, type Value } from '../../backend/variables.js';
import { Unsaved } from '../state/unsaved.js';
import type { Holding } from './unsaved-state.js';

const always = (): boolean => true;

/** Variables whose effect belongs to one connection, with the values at which it does. */
const UNMOVABLE: [RegExp, (value: Value | undefined) => boolean][] = [
  [/^sql_log_bin$/, (value) => !isOn(value)],
  [/^(profiling|sql_auto_is_null|skip_replication)$/, isOn],
  // Anyone may turn it on, but only a reset or a privilege turns it off.
  [/^require_row_format$/, isOn],
  // What they name can be dropped, and then no other connection would take them.
  [/^(innodb_ft_user_stopword_table|innodb_tmpdir)$/, Boolean],
  [/^optimizer_trace$/, (value) => /enabled=on/.test(value ?? '')],
  [
    /^(insert_id|rand_seed\d|server_id|(wsrep_)?gtid_\w+|pseudo_\w+|debug\w*|(character_set|collation)_database)$/,
    always,
  ],
];
/** Their effect ends when they are set back, unless something was written meanwhile. */
const REVERSIBLE = /^(sql_log_bin|sql_auto_is_null|skip_replication|innodb_\w+)$/;
/** Reported, and kept in other ways. */
const KEPT_ELSEWHERE = /^(last_gtid|last_insert_id|identity|session_track_\w+)$/;
/** The tracker's word on these is wrong or not the whole story. */
const READ_INSTEAD = new Map([
  ['names', ['character_set_client', 'character_set_results', 'collation_connection']],
  ['character_set_connection', ['collation_connection']],
  ['character_set_server', ['collation_server']],
  ['max_join_size', ['max_join_size', 'sql_big_selects']],
  ['timestamp', ['timestamp']],
  [AS_OF, [AS_OF]],
]);

/** The variables that hold what a SET of this name has done. */
export const variablesSetBy = (name: string): string[] => READ_INSTEAD.get(name) ?? [name];

/** Has the next save read these. */
export function readLater({ connection, unsaved }: Holding, names: Iterable<string>): void {
  for (const name of names) {
    if (name.startsWith('session_track_')) connection.requireReset();
    if (KEPT_ELSEWHERE.test(name)) continue;
    if (!/^\w+$/.test(name) || ruleFor(name) === always) unsaved.pin().set('session_setting', name);
    else for (const each of variablesSetBy(name)) unsaved.names.settings.add(each);
    unsaved.add(Unsaved.SETTINGS);
  }
}

/** Code has changed some state. Has the next save look at the settings that the tracker may not have named. */
export function suspectMisreported(lease: Holding): void {
  const { misreported } = lease.connection.dialect;
  if (misreported.size === 0) return;
  for (const [name, usual] of misreported) lease.unsaved.names.suspects.set(name, usual);
  readLater(lease, ['timestamp']);
}

/** Whether the tracker's word on a lone SET can be taken. It gives NULL as an empty string. */
export const isReliable = (name: string, value: string): boolean => value !== '' && !READ_INSTEAD.has(name);

/** The connection has these values, and from now on so has the session. */
export function applySettings(lease: Holding, values: ReadonlyMap<string, Value | undefined>): void {
  const { connection, unsaved } = lease;
  const { state } = lease.owner;
  const changes: [string, Value | undefined][] = [];
  for (const [name, value] of values) {
    const pinsAt = ruleFor(name);
    if (pinsAt) {
      if (pinsAt(value)) unsaved.pin().set('session_setting', name);
      else if (REVERSIBLE.test(name)) unsaved.pins?.set('session_setting', name, false);
    } else if (/^(tx|transaction)_read_only$/.test(name)) {
      connection.note({ readOnly: isOn(value) });
      if (!state.user.read_only && !lease.replica) state.set({ readOnly: isOn(value) });
    } else if (name === 'autocommit') changes.push([name, isOn(value) ? '1' : '0']);
    else if (!KEPT_ELSEWHERE.test(name)) changes.push([name === 'tx_isolation' ? ISOLATION : name, value]);
  }
  if (changes.length === 0) return;
  // If one was pinned for want of a privilege, its new value is judged anew.
  for (const [name] of changes) unsaved.pins?.set('session_setting', name, false);
  connection.note({ variables: connection.variables.with(changes) });
  state.setVariables(changes);
}

const ruleFor = (name: string): ((value: Value | undefined) => boolean) | undefined =>
  UNMOVABLE.find(([pattern]) => pattern.test(name))?.[1];
