/** Every "no" of routing. Each names its cause and its cure, and none repeats a literal, as refusals are logged. */
import { Errno, Refusal, UNSUPPORTED } from '../wire/errors.js';

const KEY_HINT = '/* shunt:key=VALUE */';
const MAX_QUOTED = 64;

/** Why a statement on a sharded schema has no single shard. */
export type ShardFault =
  | 'no_key'
  | 'key_not_plain'
  | 'no_column_list'
  | 'several_shards'
  | 'key_changed'
  | 'unparsed'
  | 'unusable_key'
  | 'unmapped_key'
  | 'opaque'
  | 'batch'
  | 'use_in_batch'
  | 'wrong_shard';

const SHARD_FAULTS: Record<ShardFault, (key: string) => string> = {
  no_key: (key) =>
    `the statement does not give the key for each table that it uses. Add ${key} = VALUE, join on ${key}, or write ${KEY_HINT}.`,
  key_not_plain: (key) =>
    `the statement does not confine the key to one value. Write ${key} = VALUE for each table, with no OR, NOT, range, function or arithmetic around it, or write ${KEY_HINT}.`,
  no_column_list: (key) =>
    `the statement does not name its columns. List them, with ${key} among them, or write ${KEY_HINT}.`,
  several_shards: () => 'the statement needs several shards. Send one statement for each shard.',
  key_changed: () => 'the statement changes the key. Delete the row and insert it with the new key instead.',
  unparsed: () => `the statement could not be parsed to find the key. Check its syntax, or write ${KEY_HINT}.`,
  unusable_key: () =>
    'the value is not usable as a key. Give a decimal integer, or a string where the shards are by hash or map; never NULL or raw bytes.',
  unmapped_key: () => 'no shard has this key. Add it to the "values" or "ranges" of this schema in the file.',
  opaque: () => `the key cannot be read from this kind of statement. Write ${KEY_HINT} or /* shunt:cluster=NAME */.`,
  batch: () => `the statement is part of a batch. Send it alone, or write ${KEY_HINT} on each statement.`,
  use_in_batch: () => 'the batch changes the schema. Send USE alone.',
  wrong_shard: () =>
    'the rows belong to another shard than the comment, @shunt_cluster or a rule asks for. Remove that, or correct it.',
};

/** Why a statement that needs several shards cannot run on each of them alone. */
export type SpreadFault =
  | 'join'
  | 'outer_join'
  | 'subquery'
  | 'derived'
  | 'union'
  | 'new_rows'
  | 'other_tables'
  | 'total'
  | 'letter_case'
  | 'variables'
  | 'form';

const SPREAD_FAULTS: Record<SpreadFault, (key: string) => string> = {
  join: (key) => `it joins rows that may have different keys. Join on ${key} too, or list the table under "copied"`,
  outer_join: () =>
    'an outer join keeps the rows of a table without a key, which each shard would repeat. Begin with the sharded table, or use an inner join',
  subquery: (key) =>
    `a subquery needs more than the outer row's shard. Add inner.${key} = outer.${key} to it, or run it first and send its result`,
  derived: (key) =>
    `a derived table or WITH query groups, limits or combines the rows of several keys. Group it by ${key}, or move that step to the outer query`,
  union: () => 'it is a UNION, EXCEPT or INTERSECT, or is in parentheses. Send each SELECT alone',
  new_rows: (key) =>
    `a new row may need rows of another shard. Select ${key} from the source as the new key, without LIMIT or groups of several keys`,
  other_tables: () =>
    'it uses an unsharded table or another schema, which not every shard has. List the table under "copied", or read it in a statement of its own',
  total: () => 'a subquery uses the alias of an aggregate, which no one shard knows. Compare them outside the subquery',
  letter_case: () =>
    'the name of a table differs only in case from one under "copied" or "unsharded". Write it as the file does',
  variables: () => 'it assigns variables, as each shard would for itself. Select the values and then set them',
  form: () => 'only a plain SELECT, UPDATE, DELETE or INSERT with VALUES or SELECT can run on several. Write it as one',
};

/** Why a statement would leave the copies of a table different. */
export type CopyFault = 'other_tables' | 'confined' | 'form';

const COPY_FAULTS: Record<CopyFault, string> = {
  other_tables:
    'it also uses a table that is not copied. Read that in a statement of its own; or, if it changes only sharded tables, put the table before each column in SET.',
  confined: 'a comment, @shunt_cluster or a rule keeps it from some shards. Remove that.',
  form: 'in this form it would change one copy only. Send a plain INSERT, REPLACE, UPDATE or DELETE alone, without stored functions or assignments to variables.',
};

interface Sharded {
  readonly name: string;
  readonly key: string;
}

/** `spreads` says that `across_shards` would let it run. */
export function shardRefusal(fault: ShardFault, schema: Sharded, spreads = false): Refusal {
  const cure = spreads ? ' Or set "across_shards: true" for this schema in the file.' : '';
  return onShards(`shard_${fault}`, schema, SHARD_FAULTS[fault](schema.key) + cure);
}

export function notTied(fault: SpreadFault, schema: Sharded): Refusal {
  const cause = SPREAD_FAULTS[fault](schema.key);
  const sentence = `the statement needs several shards, but ${cause}. Or give each table ${schema.key} = VALUE for one shard.`;
  return onShards('shard_not_tied', schema, sentence);
}

export function copiesWouldDiffer(fault: CopyFault, schema: Sharded): Refusal {
  return onShards('shard_copied_write', schema, `the statement may change a copied table, but ${COPY_FAULTS[fault]}`);
}

function onShards(
  code: `shard_${ShardFault | 'not_tied' | 'copied_write'}`,
  { name, key }: Sharded,
  sentence: string,
): Refusal {
  return new Refusal(code, `Schema ${name} is sharded by ${key}, and ${sentence}`, UNSUPPORTED);
}

export function twoClusters(first: { schema: string; cluster: string }, second: typeof first): Refusal {
  return new Refusal(
    'two_clusters',
    `The statement needs two clusters: ${first.cluster} for schema ${cut(first.schema)} and ${second.cluster} for schema ${cut(second.schema)}. Send one statement to each.`,
    UNSUPPORTED,
  );
}

export function catalogOutOfReach(form: string): Refusal {
  return new Refusal(
    'two_clusters',
    `${form} gets one cluster's catalogue, and the statement may ask about another's. Query information_schema in a statement of its own, or write /* shunt:cluster=NAME */.`,
    UNSUPPORTED,
  );
}

export function unknownCluster(name: string, source: string): Refusal {
  return new Refusal(
    'unknown_cluster',
    `${source} names cluster "${cut(name)}", which is not in the file. Use a name under "clusters".`,
  );
}

export function unknownRoute(): Refusal {
  return new Refusal('unknown_route', "@shunt_route is not a route. Set it to 'primary', 'replica' or NULL.");
}

export function unknownHint(word: string): Refusal {
  return new Refusal(
    'unknown_hint',
    `"${cut(word)}" is not a hint. Write shunt:primary, shunt:replica, shunt:no_cache, shunt:cluster=NAME or shunt:key=VALUE.`,
  );
}

export function ambiguousHint(): Refusal {
  return new Refusal(
    'ambiguous_hint',
    'The comments do not agree on one cluster and key. Give each statement of a batch the same comment, or send them one by one.',
  );
}

export function denied(message: string): Refusal {
  return new Refusal('denied', message, { errno: Errno.NEEDS_PRIVILEGE, sqlState: '42000' });
}

function cut(name: string): string {
  return name.length > MAX_QUOTED ? `${name.slice(0, MAX_QUOTED)}…` : name;
}
