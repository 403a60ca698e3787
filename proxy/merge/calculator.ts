/** Has a server work out the formulas over each group's aggregates, so that their arithmetic and formats are its own. */
import { type Fragments, joined, sql } from '../sql/fragments.js';
import { type Group, type KeyColumn, type Partial, Picked, sizeOf, textIn, type Value } from './measures.js';
import type { Derivation } from './partials.js';
import { DATA, type Informant } from './query.js';
import type { SortKey } from './sort-keys.js';
import { NO_LIMIT } from './window.js';

/** As `Carriage.text`. */
type Input = (group: Group) => string | null;

/** A batch stays below the size from which a statement is read by a thread. */
const BATCH_BYTES = 100_000;
/** Without JSON_TABLE the rows are a union, and a server runs out of stack on a long one. */
const LONGEST_UNION = 200;

export class Calculator {
  private readonly inputs = new Map<unknown, Input>();
  private readonly columns: Fragments[] = [];
  private condition: Fragments | undefined = undefined;

  /** `place` is that of its state in each group. */
  constructor(
    private readonly place: number,
    private readonly informant: Informant,
  ) {}

  /** The SQL for a value of each group. Those with the same `id` are sent once. */
  input(id: unknown, input: Input, back: Derivation): Fragments {
    if (!this.inputs.has(id)) this.inputs.set(id, input);
    return sql`(${back(sql`t.t${[...this.inputs.keys()].indexOf(id) + 1}`)})`;
  }

  formula(formula: Fragments, keys: readonly SortKey[]): Value {
    // The first column is the group's number.
    const add = (column: Fragments): number => this.columns.push(column);
    const index = add(formula);
    const keyColumns: KeyColumn[] = keys.map((key) => ({
      ...key,
      index: key.of ? add(key.of(sql`(${formula})`)) : index,
    }));
    return new Picked(index, keyColumns, { place: this.place, sign: 0 });
  }

  filter(condition: Fragments): void {
    this.condition = condition;
  }

  /** The groups that meet the condition, with their results. `hold` is told the bytes of those. */
  async run(groups: readonly Group[], hold: (bytes: number) => void): Promise<readonly Group[]> {
    if (this.columns.length === 0 && this.condition === undefined) return groups;
    const { mariadb, version } = this.informant.mode;
    const json = version >= (mariadb ? 100600 : 80004);
    const inputs = [...this.inputs.values()];
    const passed = new Set<number>();
    for (let next = 0; next < groups.length;) {
      const rows: (string | null)[][] = [];
      for (
        let bytes = 0;
        next < groups.length && bytes < BATCH_BYTES && (json || rows.length < LONGEST_UNION);
        next++
      ) {
        const row = [`${next}`, ...inputs.map((input) => input(groups[next]))];
        bytes += row.reduce((sum, text) => sum + (text?.length ?? 0) + 4, 0);
        rows.push(row);
      }
      const question = this.sql(json ? jsonTable(inputs.length) : unionOf(rows));
      const { columns, rows: results } = await this.informant.ask(question, json ? JSON.stringify(rows) : undefined);
      for (const cells of results) {
        const result: Partial = { cells, columns, binary: this.informant.binary };
        const number = Number(textIn(result, 0));
        groups[number].states[this.place] = result;
        passed.add(number);
        hold(sizeOf(cells));
      }
    }
    return groups.filter((_, number) => passed.has(number));
  }

  private sql(source: Fragments): Fragments {
    const where = this.condition ? sql`WHERE ${this.condition}` : [];
    return sql`SELECT ${joined([sql`CAST(t.t0 AS SIGNED)`, ...this.columns])} FROM ${source} t ${where} ${NO_LIMIT}`;
  }
}

function jsonTable(inputs: number): Fragments {
  const columns = Array.from({ length: inputs + 1 }, (_, i) => `t${i} MEDIUMTEXT CHARACTER SET latin1 PATH '$[${i}]'`);
  return sql`JSON_TABLE(CONVERT(${[DATA]} USING utf8mb4), '$[*]' COLUMNS (${columns.join(', ')}))`;
}

/** Each text is a number or hexadecimal. */
function unionOf(rows: readonly (string | null)[][]): Fragments {
  const selects = rows.map(
    (row) => `SELECT ${row.map((text, i) => `${text === null ? 'NULL' : `_latin1'${text}'`} AS t${i}`).join()}`,
  );
  return sql`(${selects.join(' UNION ALL ')})`;
}
