/** What a script may not do on a sharded schema, whatever its keys. */
import type { ShardedSchema } from '../../../config/settings.js';
import { INCREMENT, OFFSET } from '../../backend/variables.js';
import { schemaNames } from '../../sql/details.js';
import { isConstant } from '../../sql/determinism.js';
import { type Facts, type LexMode, Reads, type StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { ScriptStatement } from '../../sql/script.js';
import { definesCode } from '../../sql/split.js';
import { withTokens } from '../../sql/tokens.js';

/** They act on the session, and each shard has one of its own. */
// prettier-ignore
const SESSION_KINDS = new Set<StatementKind>([
  'set', 'use', 'begin', 'commit', 'rollback', 'savepoint', 'lock', 'unlock', 'diagnostics', 'show', 'select', 'do',
]);
const OWN_VARIABLES = [INCREMENT, OFFSET, 'timestamp'];

export const setsOwnVariables = ({ unique_ids, copied }: ShardedSchema): boolean => unique_ids || copied.length > 0;

/** The cause and the cure. */
export function faultOnShards(
  { sql, mode }: ScriptStatement,
  facts: Facts,
  sharded: ShardedSchema,
): string | undefined {
  const { name, shards } = sharded;
  const other = facts.schemas.find((schema) => schema !== name);
  const namesOwn = facts.usesDefaultSchema || facts.schemas.includes(name);
  if (isIdle(facts) || facts.kind === 'use') return undefined;
  if (other !== undefined) {
    const cure = isSystemSchema(other) ? 'Write the statements that it leads to.' : 'Put it in a script of its own.';
    return `it names the schema ${other}, which the shards of ${name} do not share. ${cure}`;
  }
  if (!namesOwn && !facts.opaque && facts.kind !== 'prepare' && !isOfSession(facts))
    return `it is about the server, and would run again for each shard of ${name} there. Run it by itself, with --cluster.`;
  if (setsOwnVariables(sharded) && facts.settings.some((setting) => OWN_VARIABLES.includes(setting)))
    return `${OWN_VARIABLES.join(', ')} are set for each shard of ${name}. Leave them out.`;
  if (facts.reads & (Reads.ROW_COUNT | Reads.FOUND_ROWS) && !isOfSession(facts))
    return 'ROW_COUNT() and FOUND_ROWS() would count for one shard. Write the value itself.';
  if (facts.settings.length > 0 && facts.tables.length > 0)
    return 'every shard needs the setting, and not all may have the rows. Write the value itself.';
  if (facts.callsDatabase) return `DATABASE() would give each shard's own name. Write '${name}'.`;
  if (facts.assignsVariables && !facts.opaque && !isConstant(sql, mode))
    return 'each shard would get another value. Write the value itself.';
  if (facts.kinds.includes('ddl') && shards.some(({ schema }) => schema !== name) && codeNames(sql, mode, name))
    return `stored code cannot name ${name}, as the shards have other names. Leave "${name}." out, or use an alias.`;
  return undefined;
}

/** It only gives rows, which nobody reads. */
export const isIdle = ({ kinds, opaque, assignsVariables, effects, primaryCause }: Facts): boolean =>
  kinds.every((kind) => kind === 'select' || kind === 'show' || kind === 'explain') &&
  !opaque &&
  !assignsVariables &&
  effects.length === 0 &&
  primaryCause !== 'into' &&
  primaryCause !== 'sequence';

export const isOfSession = ({ kinds, opaque, changesAccounts, effects, primaryCause }: Facts): boolean =>
  kinds.every((kind) => SESSION_KINDS.has(kind)) &&
  !opaque &&
  !changesAccounts &&
  primaryCause !== 'sequence' &&
  effects.every(({ type }) => type === 'lock_tables' || type === 'unlock_tables' || type === 'set_role');

/** Whether the body of a stored program has `name.`, which the analysis does not look into. */
function codeNames(sql: Buffer, mode: LexMode, name: string): boolean {
  const known = new Set(schemaNames(sql, mode).map(({ start }) => start));
  return withTokens(sql, sql.length, mode, (tokens) => {
    for (let i = 0, inCode = false; i < tokens.count; i++) {
      inCode ||= definesCode(tokens, i);
      const qualifies = inCode && tokens.at(i + 1) === '.' && tokens.at(i - 1) !== '.' && tokens.isName(i);
      if (qualifies && tokens.text(i) === name && !known.has(tokens.start(i))) return true;
    }
    return false;
  });
}
