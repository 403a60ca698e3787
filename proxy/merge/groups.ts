/** Holds the groups of one statement while the shards' partial rows come, and makes the rows of its answer. */
import type { Cell, ColumnInfo } from '../wire/cells.js';
import type { GroupingPlan } from './grouping.js';
import { type Group, keysIn, OVERHEAD, type Partial, sizeOf, textIn } from './measures.js';
import { tooMuchHeld } from './refusals.js';
import { compareKeys, fingerprint } from './sort-keys.js';

export class Groups {
  private readonly groups = new Map<string, Group>();
  private bytes = 0;

  /** It throws a Refusal rather than hold more than `limit` bytes. */
  constructor(
    private readonly plan: GroupingPlan,
    private readonly limit: number,
  ) {}

  get empty(): boolean {
    return this.groups.size === 0;
  }

  add(row: Partial): void {
    const { groupKeys, rowCount, measures } = this.plan;
    const keys = keysIn(row, groupKeys);
    const id = fingerprint(keys);
    let group = this.groups.get(id);
    if (group === undefined) {
      this.groups.set(id, (group = { keys, sample: row, states: [] }));
      this.hold(2 * OVERHEAD + id.length + sizeOf(keys) + sizeOf(row.cells));
    }
    // A shard without rows gives NULL for a column that is not aggregated.
    if (rowCount !== undefined && textIn(group.sample, rowCount) === '0') group.sample = row;
    for (const measure of measures) this.hold(measure.add(group, row));
  }

  /** Those that are rows of the answer, in its order. */
  async finish(): Promise<readonly Group[]> {
    const { groupKeys, calculator, outputs, distinct, orderBy } = this.plan;
    let groups = await calculator.run([...this.groups.values()], (bytes) => this.hold(bytes));
    const orderings = [
      ...orderBy.flatMap(({ value, descending }) => value.orderings.map(({ pad }) => ({ pad, descending }))),
      ...groupKeys,
    ];
    groups = groups
      .map((group) => ({ group, keys: [...orderBy.flatMap(({ value }) => value.keys(group)), ...group.keys] }))
      .sort((a, b) => compareKeys(a.keys, b.keys, orderings))
      .map(({ group }) => group);
    if (!distinct) return groups;
    const seen = new Set<string>();
    return groups.filter(
      (group) => seen.size < seen.add(fingerprint(outputs.flatMap((value) => value.keys(group)))).size,
    );
  }

  cellsOf(group: Group, columns: readonly ColumnInfo[]): Cell[] {
    return this.plan.outputs.map((value, i) => value.cell(group, columns[i]));
  }

  private hold(bytes: number): void {
    if ((this.bytes += bytes) > this.limit)
      throw tooMuchHeld(
        'its groups or distinct values',
        this.limit,
        'Ask for fewer at a time, put the key into GROUP BY',
      );
  }
}
