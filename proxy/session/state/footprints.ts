/** A shape's footprint, and the keys to which one statement of that shape confines it. */
import { type Dependence, type Footprint, footprintOf, type Subject } from '../../catalog/footprint.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Target } from '../../routing/route.js';
import type { Shape } from '../../sql/facts.js';
import { type Mention, mentionsIn } from '../../sql/filters.js';
import { type Bound, keysInSlots } from '../../sql/keys.js';
import { changesRows, type Write, writesOfShape } from '../../sql/writes.js';

/** Where a statement runs, and for whom. */
export interface Site {
  readonly cluster: Cluster;
  readonly user: string;
  readonly schema: string | undefined;
  readonly renames: Target['renames'];
}

/** A footprint, and the epoch of the catalogue that it came from. */
export type Dated = Footprint & { readonly epoch: number };

type Found = Site & { readonly footprint: Dated; readonly until: number };

const OFTEN = 1000;
const MOST_SCHEMAS = 64;

/** A footprint that a better entry may soon replace is worked out again after this long. */
const PROVISIONAL_TIME = 10;

/** A read's keys are compared with each commit that is under way. Those of a longer command are read only once. */
const SHORT_COMMAND = 1024;
const keysRead = new WeakMap<Bound, Map<Dependence, number[] | undefined>>();

export class Footprints {
  private writes: readonly Write[] | undefined = undefined;
  private mentions: readonly Mention[] | undefined = undefined;
  /** For whoever asked last, which spares a lookup for each name. */
  private last: Found | undefined = undefined;
  /** Likewise for each schema, once the shape has gone from one to another often, as it does among shards. */
  private bySchema: Map<string | undefined, Found> | undefined = undefined;
  private schemaChanges = 0;

  constructor(private readonly shape: Shape) {}

  /** Absent if a server must be asked first. */
  find(statement: Bound, { cluster, user, schema, renames }: Site, now: number): Dated | undefined {
    const last = this.bySchema?.get(schema) ?? this.last;
    const { catalog } = cluster.tracking;
    if (last?.cluster === cluster && last.footprint.epoch === catalog.epoch && last.until > now) {
      if (last.schema === schema && last.user === user && last.renames === renames) return last.footprint;
    }
    const site = { cluster, user, schema, renames };
    const view = catalog.viewFor(user, now);
    const found = footprintOf(this.subject(statement, site), view);
    if (found.type === 'lack') return undefined;
    if (last && last.schema !== schema && ++this.schemaChanges === OFTEN) this.bySchema = new Map();
    this.last = {
      ...site,
      footprint: { ...found, epoch: catalog.epoch },
      until: found.provisional ? Math.min(view.until, now + PROVISIONAL_TIME) : view.until,
    };
    if (this.bySchema && (this.bySchema.size < MOST_SCHEMAS || this.bySchema.has(schema)))
      this.bySchema.set(schema, this.last);
    return this.last.footprint;
  }

  subject(statement: Bound, { cluster, schema, renames }: Site): Subject {
    const { tables, kinds } = this.shape.facts;
    if (kinds.some(changesRows)) this.writes ??= writesOfShape(this.shape, statement.sql(), statement.mode);
    const schemaOf = (written: string | undefined): string | undefined =>
      written === undefined ? schema : (renames.find(({ from }) => from === written)?.to ?? written);
    return { tables, writes: this.writes, tracked: cluster.tracksRows, schemaOf };
  }

  /** The keys of the only rows that a read depends on in a table; absent if there may be others. */
  keys(statement: Bound, dependence: Dependence): number[] | undefined {
    if (statement.size <= SHORT_COMMAND) return this.readKeys(statement, dependence);
    const known = keysRead.get(statement) ?? new Map<Dependence, number[] | undefined>();
    if (!known.has(dependence)) keysRead.set(statement, known.set(dependence, this.readKeys(statement, dependence)));
    return known.get(dependence);
  }

  private readKeys(statement: Bound, { keyed }: Dependence): number[] | undefined {
    if (keyed === undefined) return undefined;
    const slots: number[] = [];
    for (const { table, filters } of (this.mentions ??= mentionsIn(statement.sql(), statement.mode))) {
      if (table.name !== keyed.table.name || table.schema !== keyed.table.schema) continue;
      const slot = filters.get(keyed.key);
      if (slot === undefined) return undefined;
      slots.push(slot);
    }
    return slots.length > 0 ? keysInSlots(statement, slots, this.shape.facts.tables.length) : undefined;
  }
}
