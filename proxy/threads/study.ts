/** Reads a long text, and answers ahead every question that its facts may lead the router or a session to ask. */
import type { ShardedSchema } from '../../config/settings.js';
import { askedDynamically } from '../routing/catalog.js';
import { usedSchemas } from '../routing/placement.js';
import { Sharding } from '../routing/shards/sharding.js';
import { withAnswers } from '../sql/answers.js';
import * as details from '../sql/details.js';
import { dynamicRisks, isDynamic } from '../sql/dynamic.js';
import { type Answers, type LexMode, Reads, type Scanned } from '../sql/facts.js';
import { mentionsIn } from '../sql/filters.js';
import { listings } from '../sql/listing.js';
import { scan } from '../sql/scan.js';
import { evaluates, systemTable, systemTableUses } from '../sql/system-tables.js';
import { limitOf, writeFormOf } from '../sql/write-form.js';
import { changesRows, writesOfShape } from '../sql/writes.js';
import { Refusal } from '../wire/errors.js';

/** All that the questions depend on. */
export interface Surroundings {
  readonly mode: LexMode;
  /** The session's. */
  readonly schema: string | undefined;
  readonly severalClusters: boolean;
  readonly shards: Readonly<Record<string, ShardedSchema>>;
}

const REPLACED = Reads.ROW_COUNT | Reads.FOUND_ROWS | Reads.CONNECTION_ID | Reads.LAST_GTID;

/** Throws a Refusal, as `scan` does. */
export function study(sql: Buffer, around: Surroundings): Scanned & { readonly answers: Answers } {
  const { shape, hints } = scan(sql, 0, sql.length, around.mode);
  const scanned = { shape, hints, answers: new Map() };
  for (const ask of questions(withAnswers(sql, scanned.answers), scanned, around)) {
    try {
      ask();
    } catch (error) {
      // It counts only if the question is really asked.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return scanned;
}

function* questions(sql: Buffer, { shape, hints }: Scanned, around: Surroundings): Generator<() => unknown> {
  const { facts } = shape;
  const { mode, schema, severalClusters, shards } = around;
  yield () => details.controlOf(shape, sql, mode);
  yield () => details.hasSetVarHint(sql, mode);
  if (facts.kinds.some(changesRows)) yield () => writesOfShape(shape, sql, mode);
  else if (facts.tables.length > 0) yield () => mentionsIn(sql, mode);
  if (isDynamic(facts)) yield () => dynamicRisks(sql, mode);
  if (isDynamic(facts) && severalClusters) yield () => askedDynamically(sql, around);
  if (details.mayAskForPosition(facts) && severalClusters) yield () => details.asksForPosition(sql, mode);
  if (facts.reads & REPLACED || facts.callsDatabase) yield () => details.valueCalls(sql, mode);
  if (facts.readsServerVariables && facts.kinds.length === 1) yield () => details.serverVariables(sql, mode);
  if (facts.kinds.includes('show') && Object.keys(shards).length > 0) yield () => listings(sql, mode);
  if (facts.convertsZones) yield () => details.zoneArguments(sql, mode);
  if (facts.effects.some(({ type }) => type === 'get_lock' || type === 'release_lock'))
    yield () => details.lockNames(sql, mode);
  if (evaluates(facts) && facts.tables.some((table) => systemTable(table, 'information_schema')))
    yield () => systemTableUses(sql, mode, schema);

  const sharded = usedSchemas(facts, schema).filter((name) => Object.hasOwn(shards, name));
  const statement = { shape, hints, sql: () => sql, parameters: () => 'unbound' as const };
  for (const name of sharded) yield () => new Sharding(shards[name]).shardsFor(statement, around, undefined);
  if (changesRows(facts.kind) && sharded.some((name) => shards[name].across_shards))
    yield () => writeFormOf(shape, sql, mode).limits && limitOf(sql, mode);
  if (sharded.some((name) => shards[name].unique_ids)) yield () => details.hasSetVarHint(sql, mode, 'auto_increment_');
  if (sharded.some((name) => facts.changesCatalog || facts.schemas.includes(name)))
    yield () => details.schemaNames(sql, mode);
}
