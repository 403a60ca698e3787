import type { Reason } from './route.js';

const DESCRIPTIONS: Record<Reason, string> = {
  read: 'It only reads.',
  read_only_transaction: 'It is part of a read-only transaction.',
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
  replica_behind: 'No replica had the latest write in time.',
  no_replica: 'No replica is fit.',
  replica_failed: 'It failed on a replica for a cause that the primary may not share.',
};

/** One sentence for EXPLAIN ROUTE and the status page. */
export function describeReason(reason: Reason): string {
  return DESCRIPTIONS[reason];
}
