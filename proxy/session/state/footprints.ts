/** A shape's footprint, and the keys to which one statement of that shape confines it. */
import { type Dependence, type Footprint, footprintOf, type Subject } from '../../catalog/footprint.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Target } from '../../routing/route.js';
import type { Facts } from '../../sql/facts.js';
import { type Mention, mentionsOf } from '../../sql/filters.js';
import { type Bound, keysInSlots } from '../../sql/keys.js';
import { withShapeTokens } from '../../sql/values.js';
import { changesRows, type Write, writesOf } from '../../sql/writes.js';

/** Where a statement runs, and for whom. */
export interface Site {
  readonly cluster: Cluster;
  readonly user: string;
  readonly schema: string | undefined;
  readonly renames: Target['renames'];
}

/** A footprint, and the epoch of the catalogue that it came from. */
export type Dated = Footprint & { readonly epoch: number };

/** A footprint that a better entry may soon replace is worked out again after this long. */
const PROVISIONAL_TIME = 10;

export class Footprints {
  private writes: readonly Write[] | undefined = undefined;
  private mentions: readonly Mention[] | undefined = undefined;
  /** For whoever asked last, which spares a lookup for each name. */
  private last: (Site & { readonly footprint: Dated; readonly until: number }) | undefined = undefined;

  constructor(private readonly facts: Facts) {}

  /** Absent if a server must be asked first. */
  find(statement: Bound, { cluster, user, schema, renames }: Site, now: number): Dated | undefined {
    const { last } = this;
    const { catalog } = cluster.tracking;
    if (last?.cluster === cluster && last.footprint.epoch === catalog.epoch && last.until > now) {
      if (last.schema === schema && last.user === user && last.renames === renames) return last.footprint;
    }
    const site = { cluster, user, schema, renames };
    const view = catalog.viewFor(user, now);
    const found = footprintOf(this.subject(statement, site), view);
    if (found.type === 'lack') return undefined;
    this.last = {
      ...site,
      footprint: { ...found, epoch: catalog.epoch },
      until: found.provisional ? Math.min(view.until, now + PROVISIONAL_TIME) : view.until,
    };
    return this.last.footprint;
  }

  subject(statement: Bound, { cluster, schema, renames }: Site): Subject {
    const { tables, kinds } = this.facts;
    if (kinds.some(changesRows)) this.writes ??= withShapeTokens(statement.sql(), statement.mode, writesOf);
    const schemaOf = (written: string | undefined): string | undefined =>
      written === undefined ? schema : (renames.find(({ from }) => from === written)?.to ?? written);
    return { tables, writes: this.writes, tracked: cluster.tracksRows, schemaOf };
  }

  /** The keys of the only rows that a read depends on in a table; absent if there may be others. */
  keys(statement: Bound, { keyed }: Dependence): number[] | undefined {
    if (keyed === undefined) return undefined;
    const slots: number[] = [];
    for (const { table, filters } of (this.mentions ??= withShapeTokens(statement.sql(), statement.mode, mentionsOf))) {
      if (table.name !== keyed.table.name || table.schema !== keyed.table.schema) continue;
      const slot = filters.get(keyed.key);
      if (slot === undefined) return undefined;
      slots.push(slot);
    }
    return slots.length > 0 ? keysInSlots(statement, slots) : undefined;
  }
}
