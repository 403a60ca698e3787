/** What a session concludes from a shape's facts, worked out once per shape. */
import { LONG_TEXT } from '../../sql/bounds.js';
import { controlOf } from '../../sql/details.js';
import {
  type Effect,
  EVALUATED,
  type Facts,
  type LexMode,
  Reads,
  type Shape,
  type StatementKind,
} from '../../sql/facts.js';
import { isDeterministic } from '../../sql/determinism.js';
import { maySetUp, variablesBehind } from '../../sql/fixed.js';
import { evaluates, systemTable } from '../../sql/system-tables.js';
import { withShapeTokens } from '../../sql/values.js';
import { changesRows } from '../../sql/writes.js';
import { statsOf } from '../../telemetry/shapes.js';
import { CacheAdmission } from './cache-admission.js';
import { Footprints } from './footprints.js';
import { PipelineEligibility } from './pipeline-eligibility.js';

/** Kinds that change no data themselves. */
const NOT_WRITING = new Set<StatementKind>([
  ...(['select', 'do', 'set', 'use', 'show', 'explain', 'diagnostics', 'handler', 'empty', 'kill', 'shunt'] as const),
  ...(['begin', 'commit', 'rollback', 'savepoint', 'lock', 'unlock', 'prepare', 'deallocate'] as const),
]);
const DATA = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete']);
const UNREAD = new Set<StatementKind>(['prepare', 'execute', 'compound', 'other']);
const CONTROLLED = new Set<StatementKind>(['savepoint', 'use', 'kill', 'shunt', 'diagnostics', 'show', 'set']);

interface Sample {
  sql(): Buffer;
  readonly mode: LexMode;
}

function conclude(shape: Shape, sample: Sample) {
  const { facts } = shape;
  const { kind, opaque, primaryCause, usesTables } = facts;
  const batch = facts.kinds.length > 1;
  const kinds = batch ? [...new Set(facts.kinds)] : facts.kinds;
  const read = primaryCause === undefined;
  const namesTables = facts.tables.length > 0;
  const writes = primaryCause === 'write' || primaryCause === 'sequence';
  const mayWrite = writes || opaque || kinds.some((each) => !NOT_WRITING.has(each));
  const repeatable = !mayWrite && facts.effects.length === 0;
  const endsTransaction = kinds.some(isCompletion) || facts.commitsImplicitly;
  const sequential = batch || kind === 'call' || kind === 'execute' || kind === 'compound';
  const redefines = facts.changesCatalog || (kinds.includes('ddl') && facts.commitsImplicitly);
  // Its text shows all the tables that it uses, and in which schema they are.
  const followed =
    !opaque &&
    !redefines &&
    !facts.changesMode &&
    kinds.every((each) => (NOT_WRITING.has(each) || changesRows(each)) && !(batch && each === 'use'));
  const evaluated = kinds.some((each) => EVALUATED.has(each) || each === 'load');
  const systemTables = facts.tables.flatMap((table) => systemTable(table, 'information_schema') ?? []);
  const plain = read && facts.reads === 0 && !facts.namesTrackers;
  let deterministic: boolean | undefined;
  return {
    batch,
    /** A proven read. */
    read,
    /** A proven read that asks nothing about its connection. */
    plain,
    /** As a read, any replica will do for it, however far behind. */
    readsNoData: !usesTables && !facts.hasFrom,
    mayWrite,
    /** Triggers, functions or views may run, unless its tables are known to be plain. In DDL, only a query can read a view. */
    mayRunCode:
      kind === 'ddl' && !batch
        ? facts.foundRows !== 'kept'
        : (usesTables && mayWrite) || (namesTables && kind !== 'show'),
    /** SQL that the scan cannot read may look for tables in the connection's schema. */
    mayNameUnseenTables: kinds.some((each) => UNREAD.has(each)),
    /** Running it twice would do no harm, as long as the first connection is dropped. */
    repeatable,
    /** It may run statements one after another, each with its own commit. */
    sequential,
    /** It may commit although a transaction is open. */
    mayCommit: endsTransaction || sequential || kind === 'xa' || facts.settings.includes('autocommit'),
    /** As in `Commit`. */
    redefines: redefines ? ('yes' as const) : sequential && opaque ? ('maybe' as const) : ('no' as const),
    /** It changes no table. */
    inert: followed && !namesTables,
    /** The server certainly starts a new list of warnings for it. */
    clearsWarnings: DATA.has(kind) && usesTables && !batch,
    /** It may give LAST_INSERT_ID() a new value. */
    setsInsertId:
      (mayWrite && (opaque || batch || (kind !== 'update' && kind !== 'delete'))) ||
      (!read && (facts.reads & Reads.INSERT_ID) !== 0) ||
      facts.settings.some((name) => name === 'last_insert_id' || name === 'identity'),
    /** It ends a transaction if it succeeds; with `endsLast`, nothing follows that could start another. */
    endsTransaction,
    endsLast: batch ? isCompletion(facts.kinds[facts.kinds.length - 1]) : endsTransaction,
    releasesTableLocks:
      kinds.includes('begin') || has(facts, 'unlock_tables') || (kinds.includes('lock') && namesTables),
    shows: kinds.includes('show'),
    hasXa: kinds.includes('xa'),
    /** Its statements may not all run in one schema. */
    batchHasUse: batch && kinds.includes('use'),
    /** A SET that means the same on a replica. */
    portable: kind === 'set' && !batch && repeatable && !usesTables && !facts.namesTrackers && !facts.boundToServer,
    /** It takes, releases or looks at a named lock, which lives on one server whatever the transaction. */
    usesNamedLocks: primaryCause === 'lock_function' && kind !== 'call',
    /** Sessions that log in after it differ from earlier ones. */
    changesGlobals: has(facts, 'set_global') || facts.changesAccounts,
    /** It can be answered by whichever connection has the values that it asks for. */
    asksOnlyForValues:
      facts.reads !== 0 && !namesTables && !facts.usesDefaultSchema && (read || kind === 'diagnostics'),
    /** Some of its tables may need stand-ins, if the session's schema makes them system tables. */
    mayNameSystemTables: systemTables.length > 0 && evaluates(facts),
    mayListProcesses: systemTables.some(({ type }) => type === 'processes'),
    /** What the proxy may have to do for it, unless that depends on each statement's literals. */
    control: CONTROLLED.has(kind) ? ('varies' as const) : controlOf(shape, sample.sql(), sample.mode),
    /** Present if the catalogue can tell all that it reads and changes. */
    footprints: followed && namesTables ? new Footprints(shape) : undefined,
    /** Its footprint is worth asking a server for. */
    usesRows: followed && namesTables && evaluated,
    /** Its route depends on whether its tables are views. */
    readsViews: followed && namesTables && !mayWrite && (kind === 'select' || kind === 'set'),
    /** Present if its outcome depends on nothing but its text, the session's settings and these variables. */
    setUpReads:
      maySetUp(facts) && sample.sql().length <= LONG_TEXT
        ? withShapeTokens(sample.sql(), sample.mode, variablesBehind)
        : undefined,
    /** Its answer depends on nothing but its tables and the session's settings. `statement` is any of that shape. */
    isCacheable: (statement: Sample): boolean =>
      plain &&
      kind === 'select' &&
      !batch &&
      namesTables &&
      (deterministic ??= withShapeTokens(statement.sql(), statement.mode, isDeterministic)),
    admission: new CacheAdmission(),
    pipelining: new PipelineEligibility(),
    stats: statsOf(shape.text),
  };
}

export type Traits = Readonly<ReturnType<typeof conclude>>;

const isCompletion = (kind: StatementKind): boolean => kind === 'commit' || kind === 'rollback';

export const has = (facts: Facts, type: Effect['type']): boolean => facts.effects.some((each) => each.type === type);

const known = new WeakMap<Shape, Traits>();

/** `sample` is any statement of that shape. */
export function traitsOf(shape: Shape, sample: Sample): Traits {
  let traits = known.get(shape);
  if (traits === undefined) known.set(shape, (traits = conclude(shape, sample)));
  return traits;
}
