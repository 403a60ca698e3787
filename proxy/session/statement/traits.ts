/** What a session concludes from a shape's facts, worked out once per shape. */
import type { Effect, Facts, Shape, StatementKind } from '../../sql/facts.js';
import { Reads } from '../../sql/facts.js';
import { type ShapeStats, shapeStats } from '../../telemetry/shapes.js';
import { Pace } from './pace.js';

/** Kinds that change no data themselves. */
const NOT_WRITING = new Set<StatementKind>([
  ...(['select', 'do', 'set', 'use', 'show', 'explain', 'diagnostics', 'handler', 'empty', 'kill', 'shunt'] as const),
  ...(['begin', 'commit', 'rollback', 'savepoint', 'lock', 'unlock', 'prepare', 'deallocate'] as const),
]);
const DATA = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete']);
const CONTROLLED = new Set<StatementKind>([
  'begin',
  'commit',
  'rollback',
  'savepoint',
  'use',
  'kill',
  'shunt',
  'diagnostics',
]);
const ACCOUNTS =
  /(^|; ?)(grant|revoke|flush|set (password|default role)|(create|alter|drop|rename) (or replace )?(user|role))\b/i;

/** For whom, and until when, the tables of a shape are known not to be views that need the primary. */
export interface Clearance {
  readonly epoch: number;
  readonly until: number;
  readonly cluster: string;
  readonly schema: string | undefined;
  readonly user: string;
}

export class Traits {
  readonly batch: boolean;
  /** A proven read. */
  readonly read: boolean;
  /** A proven read that asks nothing about its connection. */
  readonly plain: boolean;
  /** Any replica will do for it, however far behind. A stale read is too dear to rest on the list of tables alone. */
  readonly readsNoData: boolean;
  readonly mayWrite: boolean;
  /** Running it twice would do no harm, as long as the first connection is dropped. */
  readonly repeatable: boolean;
  /** It may run statements one after another, each with its own commit. */
  readonly sequential: boolean;
  /** The server certainly starts a new list of warnings for it. */
  readonly clearsWarnings: boolean;
  /** It may give LAST_INSERT_ID() a new value. */
  readonly setsInsertId: boolean;
  /** It ends a transaction if it succeeds. */
  readonly endsTransaction: boolean;
  /** And nothing follows that could start another. */
  readonly endsLast: boolean;
  /** A SET or USE that means the same on a replica. */
  readonly portable: boolean;
  /** It takes, releases or looks at a named lock, which lives on one server whatever the transaction. */
  readonly usesNamedLocks: boolean;
  readonly readsSequences: boolean;
  /** It may prepare or end an XA transaction. */
  readonly decidesXa: boolean;
  /** It may show the session's system variables, LAST_INSERT_ID() among them. */
  readonly listsSettings: boolean;
  /** FLUSH STATUS: the client is about to measure its statements by the connection's counters. */
  readonly resetsCounters: boolean;
  /** Sessions that log in after it differ from earlier ones. */
  readonly changesGlobals: boolean;
  /** The proxy may act on it itself. */
  readonly controlled: boolean;
  clearance: Clearance | undefined;
  readonly pace = new Pace();
  private shapeStats: ShapeStats | undefined;

  constructor(private readonly shape: Shape) {
    const { facts, text } = shape;
    const { kind, kinds, opaque, effects, primaryCause } = facts;
    this.batch = kinds.length > 1;
    this.read = primaryCause === undefined;
    this.plain = this.read && facts.reads === 0 && !facts.namesTrackers;
    this.readsNoData = this.read && !facts.usesTables && text.length < 1024 && !/\b(from|table)\b/i.test(text);
    const writes = primaryCause === 'write' || primaryCause === 'sequence';
    this.mayWrite = writes || opaque || kinds.some((each) => !NOT_WRITING.has(each));
    this.repeatable = !this.mayWrite && effects.length === 0;
    this.sequential = this.batch || kind === 'call' || kind === 'execute' || kind === 'compound';
    this.clearsWarnings = DATA.has(kind) && facts.usesTables && !this.batch;
    this.setsInsertId =
      (this.mayWrite && (opaque || this.batch || (kind !== 'update' && kind !== 'delete'))) ||
      (!this.read && (facts.reads & Reads.INSERT_ID) !== 0) ||
      facts.settings.some((name) => name === 'last_insert_id' || name === 'identity');
    this.endsTransaction = kinds.some(isCompletion) || facts.commitsImplicitly;
    this.endsLast = this.batch ? isCompletion(kinds[kinds.length - 1]) : this.endsTransaction;
    const inert = !this.batch && this.repeatable && !facts.usesTables && !facts.namesTrackers;
    this.portable = inert && (kind === 'use' || (kind === 'set' && !/transaction|read_only|_id\b/i.test(text)));
    this.usesNamedLocks = primaryCause === 'lock_function' && kind !== 'call';
    this.readsSequences = !this.read && /\b(lastval|currval|previous value)\b/i.test(text);
    this.listsSettings =
      !this.read && /\b(show (session |local )?|session_)variables\b|\bsystem_variables\b/i.test(text);
    this.decidesXa = kinds.includes('xa') && (this.batch || /^xa (prepare|commit|rollback)\b/i.test(text));
    this.resetsCounters = kind === 'other' && /^flush\b.*\bstatus\b/i.test(text);
    this.changesGlobals = has(facts, 'set_global') || (facts.changesCatalog && ACCOUNTS.test(text));
    this.controlled = kinds.some((each) => CONTROLLED.has(each) || each === 'show') || opaque || kind === 'prepare';
  }

  get stats(): ShapeStats {
    if (!this.shapeStats?.live) this.shapeStats = shapeStats(this.shape.text);
    return this.shapeStats;
  }
}

const isCompletion = (kind: StatementKind): boolean => kind === 'commit' || kind === 'rollback';

export const has = (facts: Facts, type: Effect['type']): boolean => facts.effects.some((each) => each.type === type);

const known = new WeakMap<Shape, Traits>();

export function traitsOf(shape: Shape): Traits {
  let traits = known.get(shape);
  if (traits === undefined) known.set(shape, (traits = new Traits(shape)));
  return traits;
}
