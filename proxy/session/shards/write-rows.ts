/** An INSERT or REPLACE whose rows belong to several shards. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Footprint } from '../../catalog/footprint.js';
import { shardRefusal } from '../../routing/refusals.js';
import type { AcrossShards, OneRoute } from '../../routing/route.js';
import { type Columns, type Share, shareBulk, shareText } from '../../routing/shards/row-shares.js';
import { guardCopy } from '../../sql/bounds.js';
import type { WriteForm } from '../../sql/write-form.js';
import { bulkRows } from '../../wire/bound-values.js';
import { Capability, Command } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import { EACH_SHARD, notSplittable } from '../plan/shard-writes.js';
import { type Part, partWith, withParts, type Written } from './write-parts.js';
import { sumOf } from './write-reply.js';
import type { Survey } from './write-survey.js';

type Dealt = Share & { readonly part: Part };
type Done = Written & Share;

const AT_ROW = /(?<= at row )\d+$/;

export async function insertOnShards(
  execution: Execution,
  route: AcrossShards,
  key: number,
  form: WriteForm,
  survey: Survey,
): Promise<Written> {
  const deal = execution.statement.command === Command.STMT_BULK_EXECUTE ? dealBulk : dealText;
  const shares = await deal(execution, route, { key, id: idColumn(survey.footprint) });
  const turn = (share: Share): number => route.routes.indexOf(routeFor(route, share));
  shares.sort((a, b) => turn(a) - turn(b));
  return withParts(execution, survey, async (runner) => {
    const parts: Done[] = [];
    for (const { part, ...share } of shares) {
      const written = await runner.run(part).catch((error: Error) => Promise.reject(errorFor(execution, error, share)));
      const lone = share.rows.length === 1 && shares.length > 1;
      const info = lone ? infoOfOneRow(execution, form, survey, written) : written.info;
      parts.push({ ...withClientRows(written, share), ...share, info });
    }
    return combine(parts);
  });
}

/** The place of the AUTO_INCREMENT column in the statement's rows. */
function idColumn(footprint: Footprint | undefined): number | undefined {
  const { relation, write } = footprint?.written?.at(0) ?? {};
  if (relation?.type !== 'table' || !relation.autoIncrement || write?.rows.type !== 'new') return undefined;
  const place = write.rows.columns?.indexOf(relation.autoIncrement) ?? relation.key?.place ?? -1;
  return place < 0 ? undefined : place;
}

function routeFor({ routes, schema }: AcrossShards, { index }: Share): OneRoute {
  const route = routes.find(({ target }) =>
    target.shards?.some((shard) => shard.sharded.name === schema.name && shard.index === index),
  );
  if (route === undefined) throw shardRefusal('wrong_shard', schema);
  return route;
}

async function dealText(execution: Execution, route: AcrossShards, columns: Columns): Promise<Dealt[]> {
  const { statement } = execution;
  guardCopy(statement.sql());
  const steps = shareText(statement, route.schema, columns);
  let step = steps.next();
  for (; !step.done; step = steps.next()) await execution.unlessInterrupted(nextTurn());
  const dealt: Dealt[] = [];
  for (const { sql, parameters, ...share } of step.value)
    dealt.push({ ...share, part: await partWith(execution, routeFor(route, share), sql, parameters) });
  return dealt;
}

function dealBulk({ statement, session }: Execution, route: AcrossShards, columns: Columns): Dealt[] {
  const shares = shareBulk(statement, route.schema, columns);
  if (shares === undefined)
    throw notSplittable('is a bulk execute of several rows at a time', 'Prepare it with one row');
  const executeOf = bulkRows(statement.message, statement.prepared?.types ?? '');
  return shares.map((share) => {
    const [to, message] = [routeFor(route, share), executeOf(share.rows)];
    return { ...share, part: (settings) => statement.asPart(to, session.context.router, settings, message) };
  });
}

/** A server counts the rows of its own part. */
const withClientRow = (message: string, { rows }: Share): string =>
  message.replace(AT_ROW, (row) => (Number(row) - 1 in rows ? `${rows[Number(row) - 1] + 1}` : row));

function withClientRows(written: Written, share: Share): Written {
  const { listed } = written;
  const rows = listed?.rows.map(([level, code, message]) => {
    return [level, code, message && Buffer.from(withClientRow(message.toString('latin1'), share), 'latin1')];
  });
  return listed && rows ? { ...written, listed: { ...listed, rows } } : written;
}

function errorFor({ session }: Execution, error: Error, share: Share): Error {
  if (!(error instanceof SqlError) || error instanceof Refusal) return error;
  const strict = /STRICT_/.test(session.state.effective.get('sql_mode') ?? '');
  // Among several rows it would have got the column's implicit default.
  if (error.errno === Errno.BAD_NULL && share.rows.length === 1 && !strict)
    return notSplittable(
      `a row that is alone on its shard cannot have a NULL replaced (${error.message})`,
      'Give the column a value',
    );
  return new SqlError(error.errno, error.sqlState, withClientRow(error.message, share));
}

/** A server gives none for one row. */
function infoOfOneRow({ statement, session }: Execution, form: WriteForm, survey: Survey, written: Written): string {
  const { affectedRows, warnings, generatedId } = written;
  const { relation } = survey.footprint?.written?.at(0) ?? {};
  const countsFound = (session.state.capabilities & Capability.FOUND_ROWS) !== 0;
  // Such a client is told of 1 both for a new row and for one that was left as it was. Only an id tells them apart.
  const idless = relation?.type === 'table' && relation.autoIncrement && !generatedId && written.insertId === 0n;
  const unchanged = affectedRows === 0 || (form.upserts && countsFound && affectedRows === 1 && !!idless);
  let duplicates = 0;
  if (form.ignores) duplicates = Number(unchanged);
  else if (form.upserts) duplicates = Number(affectedRows === 2 || (unchanged && countsFound));
  else if (statement.facts.kind === 'replace') duplicates = affectedRows - 1;
  return `Records: 1  Duplicates: ${duplicates}  Warnings: ${warnings}`;
}

const rowOf = ([, , message]: readonly (Buffer | null)[]): number =>
  Number(AT_ROW.exec(message?.toString('latin1') ?? '')?.[0]);

/** Ids, warnings and returned rows follow the order of the client's rows. */
function combine(parts: readonly Done[]): Written {
  const generates = parts.some(({ generatedId }) => generatedId);
  const place = ({ rows, firstWithoutId }: Done): number =>
    generates ? Math.min(firstWithoutId, Number.MAX_SAFE_INTEGER) : rows[rows.length - 1];
  const sum = sumOf(
    parts,
    parts.toSorted((a, b) => place(a) - place(b)),
  );
  const numbered = sum.listed?.rows.every((row) => rowOf(row) > 0);
  const listed =
    sum.listed && numbered
      ? { ...sum.listed, rows: sum.listed.rows.toSorted((a, b) => rowOf(a) - rowOf(b)) }
      : sum.listed;
  return { ...sum, listed, result: sum.result && { ...sum.result, rows: returnedRows(parts) } };
}

function returnedRows(parts: readonly Done[]): Buffer[] {
  const returned = parts.flatMap(({ rows, result }) => {
    const own = result?.rows ?? [];
    if (own.length === 0 || own.length === rows.length) return own.map((row, i) => ({ row, place: rows[i] }));
    throw notSplittable(
      'skips some of its rows, so that the order for RETURNING is unknown',
      `Leave RETURNING out, or ${EACH_SHARD}`,
    );
  });
  return returned.sort((a, b) => a.place - b.place).map(({ row }) => row);
}
