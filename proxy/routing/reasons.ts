/** Each reason in words: why a statement runs where it does, and how to take it off the primary. */
import type { Reason, Role } from './route.js';

const DESCRIPTIONS: Record<Reason, string> = {
  read: 'It only reads.',
  read_only_transaction: 'It is part of a read-only transaction.',
  cached: 'The cache has its result, and no write has changed that.',
  write: 'It may change data.',
  locking_read: 'It locks what it reads.',
  into: 'It stores its result with INTO.',
  assignment: 'It assigns a user variable.',
  lock_function: 'It uses a named lock, and those live on the primary.',
  sequence: 'It uses a sequence.',
  stored_function: 'It calls a function that is not built in, which may write.',
  system_variable: 'It reads a system variable, and those differ between servers.',
  system_schema: 'It reads a system schema, and those differ between servers.',
  server_function: 'Its result or effect belongs to one server or connection.',
  show: 'SHOW describes one server.',
  explain: 'EXPLAIN describes one server.',
  setting: "It changes the connection's state.",
  transaction: 'It controls a transaction, or is part of one.',
  batch: 'It is a batch that holds more than reads.',
  not_understood: 'It could not be proven to be a read.',
  hint: 'A shunt: comment asks for it.',
  variable: '@shunt_route asks for it.',
  rule: 'A rule in the file asks for it.',
  user: 'The user has route: primary in the file.',
  pinned: 'The client has state that cannot move, such as a temporary table or a lock.',
  last_statement: 'It asks for what the previous statement left on its connection.',
  view: 'It reads a view that calls a stored function or depends on the connection.',
  explained: 'The client has just run EXPLAIN on it, so it runs on the server whose plan that showed.',
  hidden_write: 'A replica refused it as a write.',
  time_zone: 'No replica is known to have the same rules as the primary for a time zone that it uses.',
  not_replicated: 'No replica gets the writes to one of its tables, or to one that its transaction might read.',
  replica_behind: 'No replica had, in time, the latest write that could change its answer.',
  no_replica: 'No replica is fit.',
  replica_failed: 'It failed on a replica for a cause that the primary may not share.',
};

const ASK_FOR_REPLICA = "Add /* shunt:replica */ if a replica's answer will do.";

/** `null` where nothing is to be done. */
const NEXT_STEPS: Record<Reason, string | null> = {
  read: null,
  read_only_transaction: null,
  cached: null,
  write: null,
  locking_read: 'Drop FOR UPDATE or FOR SHARE where nothing relies on the lock.',
  into: 'Return the result to the client instead of storing it with INTO.',
  assignment: 'If it reads tables, return the value to the client instead of assigning it.',
  lock_function: null,
  sequence: null,
  stored_function: 'If the function only reads, write its expression into the query.',
  system_variable: ASK_FOR_REPLICA,
  system_schema: ASK_FOR_REPLICA,
  server_function: 'If it also reads tables, call the function in a statement of its own.',
  show: ASK_FOR_REPLICA,
  explain: ASK_FOR_REPLICA,
  setting: 'If it is a read, send it without SET STATEMENT and not at READ UNCOMMITTED.',
  transaction: 'Set transaction_reads: replicas, or read in autocommit or in START TRANSACTION READ ONLY.',
  batch: 'Send the reads apart from the other statements.',
  not_understood: 'If it is a read, write it as a plain SELECT.',
  hint: 'Remove /* shunt:primary */ where a replica will do.',
  variable: 'Send SET @shunt_route = NULL once a replica will do.',
  rule: 'Narrow or remove the rule that has route: primary.',
  user: 'Set route: auto for the user.',
  pinned: 'End the state sooner; SHOW SHUNT CLIENTS names it under pinned_by.',
  last_statement: 'Take the insert id and the row count from the driver instead of asking in SQL.',
  view: "Read the view's tables directly, or take the function out of the view.",
  explained: null,
  hidden_write: 'Take the write out of the view or function that it uses.',
  time_zone: "Give the replicas the primary's time zone and zone tables, and name zones in CONVERT_TZ() as literals.",
  not_replicated: 'Remove the replication filter that SHOW SHUNT SERVERS names; in Galera, use InnoDB for the table.',
  replica_behind: 'Read by primary key, raise read_wait, or ask shunt doctor whose writes hold back all reads.',
  no_replica: 'Add a replica, or repair one; SHOW SHUNT SERVERS says why each is unfit.',
  replica_failed: "Run shunt doctor to compare the replicas' grants and settings with the primary's.",
};

/** One sentence for EXPLAIN ROUTE and the status page. */
export function describeReason(reason: Reason): string {
  return DESCRIPTIONS[reason];
}

/** One sentence on how to take such reads off the primary; `null` on a replica, and where nothing is to be done. */
export function nextStep(role: Role, reason: Reason): string | null {
  return role === 'primary' ? NEXT_STEPS[reason] : null;
}
