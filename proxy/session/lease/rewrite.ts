/**
 * The two cases in which a client's SQL is changed: a shard has another name for the schema, or the statement asks
 * for something that its connection does not have.
 */
import { ownName } from '../../routing/shard-catalog.js';
import { guardCopy, tooComplex } from '../../sql/bounds.js';
import { valueCalls } from '../../sql/details.js';
import { EVALUATED, Reads, type Span, type ValueCall } from '../../sql/facts.js';
import { listings } from '../../sql/listing.js';
import { quoteName, utf8Literal } from '../../sql/quote.js';
import { aliasesOf } from '../state/aliases.js';
import type { Edit, Run } from './run.js';
import type { Holding } from './unsaved-state.js';

export interface Rewrite {
  readonly sql: Buffer;
  /** Gives a column that is named after its expression the name that the client's text would have given it. */
  readonly restoreName: ((name: string) => string) | undefined;
}

const BITS = {
  connection_id: Reads.CONNECTION_ID,
  row_count: Reads.ROW_COUNT,
  found_rows: Reads.FOUND_ROWS,
  last_gtid: Reads.LAST_GTID,
};

/** Each spelling of a call is looked for in each column's name. */
const MOST_SPELLINGS = 100;
const LONGEST_CALL = 1024;

const tooManySpellings = (): Error =>
  tooComplex('calls such as CONNECTION_ID() in too many or too long spellings', 'Write them alike, without comments');

/** Those of the values that a statement reads which can be written into it. */
export function substitutable({ statement: { facts, traits }, standIns }: Run): number {
  if (!traits.batch && !EVALUATED.has(facts.kind) && !standIns?.length) return 0;
  // A server's own ids may be compared with CONNECTION_ID().
  const serverIds = facts.seesThreadIds || (traits.mayListProcesses && !standIns?.length);
  return facts.reads & (Reads.ROW_COUNT | Reads.FOUND_ROWS | Reads.LAST_GTID | (serverIds ? 0 : Reads.CONNECTION_ID));
}

/** Each has the type of the call that it stands for, and ends in a parenthesis. Absent if the server's value is right. */
function standInFor({ value }: ValueCall, lease: Holding, { schema }: Run['statement']): string | undefined {
  const { owner, connection, clusterState, unsaved } = lease;
  const { diagnostics } = owner.state;
  switch (value) {
    case 'connection_id':
      return unsaved.pins?.has('session_setting', 'pseudo_thread_id')
        ? undefined
        : `CAST(${owner.client.id} AS UNSIGNED)`;
    case 'database':
      return schema && `if(TRUE,${utf8Literal(schema)},database())`;
    case 'last_gtid': {
      // If it has changed by then, an earlier statement of the batch has committed.
      const [own, found] = [clusterState.lastGtid, connection.lastGtid];
      const differs = connection.dialect.lastGtid !== undefined && own !== found;
      return differs ? `if(@@last_gtid=${utf8Literal(found)},${utf8Literal(own)},@@last_gtid)` : undefined;
    }
    default:
      return `coalesce(${value === 'row_count' ? diagnostics.rowCount : diagnostics.foundRows},${value}())`;
  }
}

/**
 * Whether DATABASE() would give no name, or a shard's own. A procedure keeps that one for its arguments, since it is all
 * that stored code finds in the catalogue.
 */
function lacksSchemaName({ statement, schema }: Run): boolean {
  const { facts, runs } = statement;
  if (!facts.callsDatabase || !runs) return false;
  return schema === undefined || (schema !== statement.schema && !facts.kinds.includes('call'));
}

/** SHOW TABLES names its column after the schema. `names` are the client's and the shard's. */
function headingOf({ owner }: Holding, { statement }: Run): { names: [string, string]; edits: Edit[] } | undefined {
  const { route, mode } = statement;
  const [alias] = aliasesOf(route.target, owner.state);
  const [shard] = route.target.shards ?? [];
  const lists = alias ? listings(statement.sql(), mode).filter(({ subject }) => subject === 'tables') : [];
  if (lists.length === 0) return undefined;
  const [name, sql] = [
    `tables_in_${shard.sharded.name.toLowerCase()}`,
    quoteName(`Tables_in_${ownName(shard)}`, mode.charset),
  ];
  const uses = lists.flatMap(({ columns }) => columns).filter((column) => column.name === name);
  return {
    names: [`Tables_in_${alias.name}`, `Tables_in_${alias.own}`],
    edits: uses.map(({ start, end }) => ({ start, end, sql })),
  };
}

/** `values` are bits of `Reads`. */
export function rewrite(lease: Holding, run: Run, values: number): Rewrite | undefined {
  const { statement, standIns: gathered } = run;
  const { renames } = statement.route.target;
  const misnamed = lacksSchemaName(run);
  const heading = statement.traits.shows ? headingOf(lease, run) : undefined;
  if (values === 0 && renames.length === 0 && !misnamed && !gathered?.length && !heading) return undefined;
  const sql = statement.sql();
  const edits: Edit[] = [...renames, ...(gathered ?? []), ...(heading?.edits ?? [])];
  const original = ({ start, end }: Span): string => sql.toString('latin1', start, end);
  const standIns = new Map<string, string>(heading && [heading.names]);
  for (const call of values === 0 && !misnamed ? [] : valueCalls(sql, statement.mode)) {
    const wanted = call.value === 'database' ? misnamed : (values & BITS[call.value]) !== 0;
    const expression = wanted && standInFor(call, lease, statement);
    if (!expression) continue;
    if (call.end - call.start > LONGEST_CALL) throw tooManySpellings();
    const standIn = standIns.get(original(call)) ?? distinguish(expression, standIns.size);
    if (standIns.set(original(call), standIn).size > MOST_SPELLINGS) throw tooManySpellings();
    edits.push({ start: call.start, end: call.end, sql: Buffer.from(standIn) });
  }
  if (edits.length === 0 && !heading) return undefined;
  guardCopy(sql);
  for (const edit of gathered ?? []) if (edit.isValue) standIns.set(original(edit), edit.sql.toString('latin1'));
  for (const edit of renames) standIns.set(original(edit), edit.sql.toString('latin1'));
  const restoreName = (name: string): string =>
    [...standIns].reduce((text, [before, standIn]) => text.replaceAll(standIn, () => before), name);
  return { sql: applyEdits(sql, edits), restoreName: standIns.size > 0 ? restoreName : undefined };
}

/** Padding before the last parenthesis tells apart the stand-ins that have the same value. */
export const distinguish = (expression: string, ordinal: number): string =>
  `${expression.slice(0, -1)}${' '.repeat(Math.min(ordinal, 16))})`;

export function applyEdits(sql: Buffer, edits: readonly Edit[]): Buffer {
  const parts: Buffer[] = [];
  let at = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start)) {
    parts.push(sql.subarray(at, edit.start), edit.sql);
    at = edit.end;
  }
  return Buffer.concat([...parts, sql.subarray(at)]);
}
