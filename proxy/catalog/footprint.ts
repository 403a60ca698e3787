/** From the tables that a statement names to all that it may read and change, by views, cascades and triggers. No I/O. */
import type { Key, TriggerBody } from '../sql/definitions.js';
import type { TableName } from '../sql/facts.js';
import { isSystemSchema } from '../sql/findings.js';
import { RowEvent, type Write } from '../sql/writes.js';
import {
  foldName,
  type Hidden,
  type Name,
  NOWHERE,
  type Relation,
  type Source,
  tableId,
  type Triggers,
} from './entries.js';
import type { Cause, Obstacle } from './obstacles.js';

export interface Subject {
  readonly tables: readonly TableName[];
  /** Absent for a statement that may not write. */
  readonly writes: readonly Write[] | undefined;
  /** Without marks by table, only its views and the first of its triggers matter. */
  readonly tracked: boolean;
  /** The server's name for a schema in the text, or for the statement's own. */
  schemaOf(written: string | undefined): string | undefined;
}

/** Writes that can change a read's answer. */
export interface Dependence {
  readonly id: string;
  /** Only those that delete a row or change its key. */
  readonly onlyDisplacing: boolean;
  /** Present where the statement itself names the table, and so may confine it to some keys. */
  readonly keyed: { readonly table: TableName; readonly key: string } | undefined;
}

export interface Target {
  readonly id: string;
  /** Otherwise a write to it shows at once, also inside a transaction. */
  readonly transactional: boolean;
  /** It may delete a row, or change its key. */
  readonly displaces: boolean;
  /** Present if only the rows that the statement chooses or adds can change, and they keep their keys. */
  readonly keyed: { readonly rows: Write['rows']; readonly key: Key } | undefined;
}

/** A table that the statement itself may write to, also through a view. */
export interface Written {
  readonly name: Name;
  readonly relation: Relation;
  readonly write: Write;
  /** Absent if they did not have to be looked up. */
  readonly triggers: Triggers | undefined;
}

export interface Footprint {
  readonly type: 'footprint';
  /** One of its views calls a stored function, depends on the connection, or cannot be looked into. */
  readonly opaque: boolean;
  /** Every table and view that it was seen to lead to. */
  readonly names: readonly Name[];
  /** It reads a table, such as a MERGE table, whose rows are those of others that are not among its `names`. */
  readonly indirect: boolean;
  /** Absent if any write may change its answer. */
  readonly reads: readonly Dependence[] | undefined;
  /** Every table that it reads has snapshots. */
  readonly transactional: boolean;
  /** Its tables and views are known, and show the same rows until a write comes. */
  readonly deterministic: boolean;
  /** A server that has all DDL may be able to tell more. */
  readonly provisional: boolean;
  /** Absent if it may change anything. */
  readonly targets: readonly Target[] | undefined;
  readonly obstacle: Obstacle | undefined;
  /** Absent if it names too many tables. */
  readonly written: readonly Written[] | undefined;
  /** It is a write that fires no trigger, and none of its tables and views reads or changes the session's state. */
  readonly selfContained: boolean;
  /** The AUTO_INCREMENT values of its new rows: there are `none`, all are `generated`, or it may give some itself. */
  readonly newIds: 'none' | 'generated' | 'unknown';
}

/** What a server must be asked first. */
export interface Lack {
  readonly type: 'lack';
  readonly relations: Name[];
  readonly triggers: Name[];
}

/** A name that is no view. */
interface Leaf {
  readonly name: Name;
  readonly relation: Relation;
}

const DEEPEST_VIEW = 8;
/** Of names that one statement leads to. */
const MOST_STEPS = 1000;

const UNBOUNDED: Footprint = {
  type: 'footprint',
  opaque: true,
  names: [],
  indirect: false,
  reads: undefined,
  transactional: false,
  deterministic: false,
  provisional: false,
  targets: undefined,
  obstacle: undefined,
  written: undefined,
  selfContained: false,
  newIds: 'unknown',
};

export function footprintOf(subject: Subject, source: Source): Footprint | Lack {
  // The search would end the same, after as many questions to a server.
  return subject.tables.length > MOST_STEPS ? UNBOUNDED : new Search(subject, source).run();
}

class Search {
  private readonly lack: Lack = { type: 'lack', relations: [], triggers: [] };
  private readonly names: Name[] = [];
  private opaque = false;
  private indirect = false;
  private transactional = true;
  private deterministic = true;
  private provisional = false;
  private selfContained = true;
  private newIds: Footprint['newIds'] = 'none';
  private reads: Dependence[] | undefined = [];
  private targets: Target[] | undefined = [];
  private obstacle: Obstacle | undefined = undefined;
  private readonly own: Written[] = [];
  /** The statement's target that is being followed. */
  private written: Name | undefined = undefined;
  /** Tables whose cascades, or whose triggers for some events, have been followed. */
  private readonly followed = new Set<string>();

  constructor(
    private readonly subject: Subject,
    private readonly source: Source,
  ) {}

  run(): Footprint | Lack {
    const { subject, lack } = this;
    const nameOf = (table: TableName): Name => ({
      schema: subject.schemaOf(table.schema) ?? NOWHERE.schema,
      name: table.name,
    });
    if (subject.writes || !subject.tracked) this.reads = undefined;
    if (!subject.tracked) this.targets = undefined;
    for (const write of subject.writes ?? []) this.write((this.written = nameOf(write.table)), write, true);
    for (const table of subject.tables) {
      const name = nameOf(table);
      for (const leaf of this.leavesOf(name)) this.read(leaf, leaf.name === name ? table : undefined);
    }
    if (lack.relations.length + lack.triggers.length > 0) return lack;
    const { opaque, names, indirect, reads, transactional, deterministic, provisional, targets, obstacle } = this;
    const reading = { opaque, names, indirect, reads, transactional, deterministic, provisional };
    const selfContained = this.selfContained && subject.writes !== undefined;
    return { type: 'footprint', ...reading, targets, obstacle, written: this.own, selfContained, newIds: this.newIds };
  }

  /** Absent while it is lacking. */
  private relation(name: Name): Relation | undefined {
    if (name.schema === NOWHERE.schema || isSystemSchema(name.schema)) return { type: 'unknown' };
    if (this.names.length === MOST_STEPS) return { type: 'hidden', account: undefined };
    this.names.push(name);
    const relation = this.source.relation(name);
    if (relation === undefined) this.lack.relations.push(name);
    else if (relation.provisional) this.provisional = true;
    return relation;
  }

  private leavesOf(name: Name, depth = 0): Leaf[] {
    const relation = this.relation(name);
    if (relation === undefined) return [];
    if ('volatile' in relation && relation.volatile) this.deterministic = false;
    if (relation.type === 'view' && !relation.opaque && depth < DEEPEST_VIEW)
      return relation.tables.flatMap((table) => this.leavesOf(beside(name, table), depth + 1));
    if (relation.type !== 'table' || relation.usesSession) this.selfContained = false;
    if (relation.type === 'view' || relation.type === 'hidden') {
      this.opaque = true;
      this.widen(name, relation.type === 'view' ? { type: 'view_routine' } : denial(relation, 'definition_hidden'));
    }
    return [{ name, relation }];
  }

  private read({ name, relation }: Leaf, table: TableName | undefined): void {
    if (relation.type !== 'table') [this.reads, this.deterministic] = [undefined, false];
    if ('transactional' in relation && relation.transactional === false) this.transactional = false;
    if (relation.type === 'indirect') this.indirect = true;
    if (relation.type === 'table') {
      const keyed = table && relation.key && { table, key: relation.key.name };
      this.reads?.push({ id: tableId(name), onlyDisplacing: false, keyed });
    }
    // Also without marks by table: a replica that leaves a parent out misses its cascades.
    if (!this.subject.writes) this.readParents(name, relation);
  }

  /** A writer cannot see a foreign key in a schema that is closed to it, so cascades are the reader's to follow. */
  private readParents(child: Name, definition: Relation): void {
    const cascades = ('cascades' in definition && definition.cascades) || [];
    if (cascades.length === 0 || !this.isNew(child, 0)) return;
    for (const { parent, onUpdateOf } of cascades) {
      const name = beside(child, parent);
      const relation = this.relation(name);
      if (relation === undefined) continue;
      if (relation.type === 'table') {
        const onlyDisplacing = onUpdateOf.every((column) => column === relation.key?.name);
        this.reads?.push({ id: tableId(name), onlyDisplacing, keyed: undefined });
      } else this.reads = undefined;
      this.readParents(name, relation);
    }
  }

  /** `own` if it is the statement's, and not a trigger's. */
  private write(named: Name, write: Write, own: boolean): void {
    for (const { name, relation } of this.leavesOf(named)) {
      if (relation.type === 'indirect') this.widen(name, { type: 'engine', engine: relation.engine });
      else if (relation.type !== 'table') this.widen(name, undefined);
      if (relation.type === 'table' && relation.autoIncrement)
        this.newIds = name === named && omitsKey(write, relation.key) ? 'generated' : 'unknown';
      if (relation.type === 'table' && this.selfContained) this.selfContained = !this.mayFire(name, write.events);
      if (own) this.own.push({ name, relation, write, triggers: this.source.triggers(name) });
      if (relation.type !== 'table' || this.targets === undefined) continue;
      const fired = this.fireTriggers(name, write.events);
      const { key } = relation;
      // A view has its own names for the columns.
      const assigned = name === named ? write.assigned?.concat(...fired.map((body) => body.assigned)) : undefined;
      const movesKey = key !== undefined && (assigned?.some((column) => mayName(column, key)) ?? true);
      const displaces = (write.events & RowEvent.DELETE) !== 0 || ((write.events & RowEvent.UPDATE) !== 0 && movesKey);
      // REPLACE and an upsert also reach the rows that have one of the new row's other unique values.
      const collides = write.rows.type === 'new' && write.events !== RowEvent.INSERT && !key?.alone;
      // A trigger can put another value into the OK.
      const rows = write.rows.type === 'new' && fired.length > 0 ? { ...write.rows, reportsId: false } : write.rows;
      const keyed = own && key && !movesKey && !collides ? { rows, key } : undefined;
      this.targets?.push({ id: tableId(name), transactional: relation.transactional, displaces, keyed });
    }
  }

  private mayFire(table: Name, events: number): boolean {
    const triggers = this.source.triggers(table);
    if (triggers === undefined) this.lack.triggers.push(table);
    return triggers?.type !== 'listed' || triggers.all.some(({ event }) => (event & events) !== 0);
  }

  /** Returns the bodies of those that fire, as far as they are known. */
  private fireTriggers(table: Name, events: number): TriggerBody[] {
    const triggers = this.source.triggers(table);
    if (triggers === undefined) this.lack.triggers.push(table);
    else if (triggers.type === 'hidden') this.widen(table, denial(triggers, 'triggers_hidden'));
    const bodies: TriggerBody[] = [];
    for (const { name: trigger, event, body } of triggers?.type === 'listed' ? triggers.all : []) {
      if ((event & events) === 0) continue;
      if (body.type === 'read') bodies.push(body);
      else if (body.type === 'routine') this.widen(table, { type: 'trigger_routine', trigger });
      else this.widen(table, body.account ? { type: 'body_hidden', account: body.account, trigger } : undefined);
    }
    for (const { tables, writes } of this.isNew(table, events) ? bodies : []) {
      for (const each of tables) this.leavesOf(beside(table, each));
      for (const write of writes) this.write(beside(table, write.table), write, false);
    }
    return bodies;
  }

  private isNew({ schema, name }: Name, events: number): boolean {
    return this.followed.size < this.followed.add(`${events}\0${schema}\0${name}`).size;
  }

  private widen(at: Name, cause: Cause | undefined): void {
    const { written } = this;
    this.targets = undefined;
    this.obstacle ??= written && cause && { written, at, cause };
  }
}

const beside = ({ schema }: Name, table: TableName): Name => ({ schema: table.schema ?? schema, name: table.name });

const denial = ({ account }: Hidden, type: 'definition_hidden' | 'triggers_hidden'): Cause | undefined =>
  account === undefined ? undefined : { type, account };

/** Whether it is a plain INSERT that leaves the AUTO_INCREMENT key out. An empty list of columns may mean all. */
function omitsKey({ rows }: Write, key: Key | undefined): boolean {
  if (rows.type !== 'new' || !rows.reportsId || !rows.columns?.length || !key?.autoIncrement) return false;
  return !rows.columns.some((column) => mayName(column, key));
}

/** The servers know an integer key as `_rowid` too, and some take a letter with an accent for the plain one. */
const mayName = (column: string, { name }: Key): boolean => column === '_rowid' || foldName(column) === name;
