/** Learning which system variables a statement has set. The trackers tell most; the rest is read back. */
import { AS_OF, ISOLATION, type Value } from '../../backend/variables.js';
import type { Job } from '../statement/job.js';
import type { Lease } from './lease.js';
import { Left } from './left.js';

const isOn = (value: Value | undefined): boolean => value === '1' || value === 'ON';
const always = (): boolean => true;

/** Variables whose effect belongs to one connection, with the values at which it does. */
const UNMOVABLE: [RegExp, (value: Value | undefined) => boolean][] = [
  [/^sql_log_bin$/, (value) => !isOn(value)],
  [/^(profiling|sql_auto_is_null|skip_replication)$/, isOn],
  // Anyone may turn it on, but only a reset or a privilege turns it off.
  [/^require_row_format$/, isOn],
  [/^optimizer_trace$/, (value) => /enabled=on/.test(value ?? '')],
  [
    /^(insert_id|rand_seed\d|server_id|(wsrep_)?gtid_\w+|pseudo_\w+|debug\w*|(character_set|collation)_database)$/,
    always,
  ],
];
/** Their effect ends when they are set back, unless something was written meanwhile. */
const REVERSIBLE = /^(sql_log_bin|sql_auto_is_null|skip_replication)$/;
/** Reported, and kept in other ways. */
const KEPT_ELSEWHERE = /^(last_gtid|last_insert_id|identity|session_track_\w+)$/;
/** The tracker's word on these is wrong or not the whole story. */
const READ_INSTEAD: Partial<Record<string, string[]>> = {
  names: ['character_set_client', 'character_set_results', 'collation_connection'],
  character_set_connection: ['collation_connection'],
  character_set_server: ['collation_server'],
  max_join_size: ['max_join_size', 'sql_big_selects'],
  timestamp: ['timestamp'],
  [AS_OF]: [AS_OF],
};

/** Has the next save read these. */
export function readLater(lease: Lease, names: Iterable<string>): void {
  for (const name of names) {
    if (name.startsWith('session_track_')) lease.connection.soil();
    if (KEPT_ELSEWHERE.test(name)) continue;
    if (!/^\w+$/.test(name) || ruleFor(name) === always) lease.pins.set('session_setting', name);
    else
      for (const each of Object.hasOwn(READ_INSTEAD, name) ? READ_INSTEAD[name]! : [name])
        lease.unread.settings.add(each);
    lease.unsaved |= Left.SETTINGS;
  }
}

/** `reported` are the tracker's entries. */
export function noteSettings(
  lease: Lease,
  job: Job,
  reported: ReadonlyMap<string, string> | undefined,
  failed: boolean,
): void {
  const { facts, traits, opaque } = job;
  // Anything but a lone SET may have changed a value for a while, and the tracker may have seen that one.
  const lone = facts.kind === 'set' && !traits.batch && !opaque && !traits.changesGlobals;
  const told = new Map<string, Value>();
  const doubtful = new Set(failed ? [] : facts.settings);
  for (const [name, value] of reported ?? []) {
    if (lone && value !== '' && !Object.hasOwn(READ_INSTEAD, name)) told.set(name, value);
    else if (!(traits.changesGlobals || name.endsWith('_database'))) doubtful.add(name);
  }
  applySettings(lease, told);
  for (const name of told.keys()) doubtful.delete(name);
  readLater(lease, doubtful);
  if (failed && (opaque || job.runsCode || traits.batch || facts.settings.length > 0)) {
    // An error keeps the tracker's entries back. MySQL sends them with the next OK, whatever that answers.
    lease.connection.reported ??= { names: new Set(), changed: false };
    lease.unsaved |= Left.SETTINGS;
  }
}

/** The connection has these values, and from now on so has the client. */
export function applySettings(lease: Lease, values: ReadonlyMap<string, Value | undefined>): void {
  const { client, connection } = lease;
  const changes: [string, Value | undefined][] = [];
  for (const [name, value] of values) {
    const pinsAt = ruleFor(name);
    if (pinsAt) {
      if (pinsAt(value)) lease.pins.set('session_setting', name);
      else if (REVERSIBLE.test(name)) lease.knownPins?.set('session_setting', name, false);
    } else if (/^(tx|transaction)_read_only$/.test(name)) {
      connection.readOnly = isOn(value);
      if (!client.user.read_only && !lease.replica) client.readOnly = isOn(value);
    } else if (name === 'autocommit') changes.push([name, isOn(value) ? '1' : '0']);
    else if (!KEPT_ELSEWHERE.test(name)) changes.push([name === 'tx_isolation' ? ISOLATION : name, value]);
  }
  if (changes.length === 0) return;
  connection.variables = connection.variables.with(changes);
  client.setVariables(changes);
}

const ruleFor = (name: string): ((value: Value | undefined) => boolean) | undefined =>
  UNMOVABLE.find(([pattern]) => pattern.test(name))?.[1];
