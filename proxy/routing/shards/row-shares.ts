/** Deals the rows of an INSERT or REPLACE out to their shards. */
import type { ShardedSchema } from '../../../config/settings.js';
import type { LexMode } from '../../sql/facts.js';
import type { FoldedValue } from '../../sql/fold.js';
import { insertRows, listOf, type Piece } from '../../sql/insert-rows.js';
import { Token } from '../../sql/lexer.js';
import { eachRowValue } from '../../sql/values.js';
import { shardRefusal } from '../refusals.js';
import type { ParameterValue, Routable } from '../route.js';
import { keyOf } from './given-keys.js';
import { integerKey, shardOf } from './keys.js';

type Insert = Pick<Routable, 'sql' | 'parameters'> & { readonly mode: LexMode };

/** Places in a row. `id` is that of the AUTO_INCREMENT column, if the rows have it. */
export interface Columns {
  readonly key: number;
  readonly id: number | undefined;
}

/** One shard's rows, by their places among the statement's. */
export interface Share {
  readonly index: number;
  readonly rows: number[];
  /** The first that does not give its own id. */
  firstWithoutId: number;
}

export interface TextShare extends Share {
  readonly sql: Buffer;
  /** The numbers of the statement's parameters that it has. */
  readonly parameters: readonly number[];
}

const VALUES = Buffer.from('VALUES ');

class Dealer {
  private readonly shares = new Map<number, Share>();
  private dealt = 0;

  constructor(
    private readonly statement: Insert,
    private readonly schema: ShardedSchema,
    private readonly columns: Columns,
  ) {}

  /** In the shards' order. */
  get all(): Share[] {
    return [...this.shares.values()].sort((a, b) => a.index - b.index);
  }

  /** Returns the shard of each row. */
  deal(batch: readonly Piece[]): number[] {
    const { schema, columns } = this;
    const text = Buffer.concat([VALUES, listOf(batch.map(({ sql }) => sql))]);
    const ids = columns.id === undefined ? [] : this.cells(text, columns.id, batch[0].from);
    return this.cells(text, columns.key, batch[0].from).map((key, i) => {
      const index = typeof key === 'string' ? shardOf(schema, key) : 'unusable_key';
      if (typeof index !== 'number') throw shardRefusal(index, schema);
      const share = this.shares.get(index) ?? { index, rows: [], firstWithoutId: Infinity };
      if (share.firstWithoutId === Infinity && !integerKey(ids[i] ?? '')) share.firstWithoutId = this.dealt;
      share.rows.push(this.dealt++);
      this.shares.set(index, share);
      return index;
    });
  }

  /** One column of the rows in `text`, for each time that they are bound. */
  private cells(text: Buffer, column: number, firstParameter: number): ParameterValue[] {
    const { statement } = this;
    const values: (FoldedValue | undefined)[] = [];
    eachRowValue(text, statement.mode, column, (value) => values.push(value) > 0);
    const numbers = values.map((value) =>
      value?.token === Token.PARAMETER && !value.negative ? firstParameter + value.parameter : -1,
    );
    const bound = statement.parameters(new Set(numbers.filter((number) => number >= 0)));
    return (typeof bound === 'object' ? bound : [[]]).flatMap((row) =>
      values.map((value, i) => (numbers[i] >= 0 ? row[numbers[i]] : value && keyOf(value, text, statement.mode))),
    );
  }
}

function addParameters(numbers: number[], { from, to }: Piece): number[] {
  for (let number = from; number < to; number++) numbers.push(number);
  return numbers;
}

/** It pauses after every few rows. Throws a Refusal. */
export function* shareText(statement: Insert, schema: ShardedSchema, columns: Columns): Generator<void, TextShare[]> {
  const dealer = new Dealer(statement, schema, columns);
  const texts = schema.shards.map(() => ({ lists: [] as Buffer[], parameters: [] as number[] }));
  const batches = insertRows(statement.sql(), statement.mode);
  let next = batches.next();
  for (; !next.done; next = batches.next()) {
    const batch = next.value;
    const dealt = new Map<number, Buffer[]>();
    dealer.deal(batch).forEach((index, i) => {
      if (!dealt.get(index)?.push(batch[i].sql)) dealt.set(index, [batch[i].sql]);
      addParameters(texts[index].parameters, batch[i]);
    });
    for (const [index, rows] of dealt) texts[index].lists.push(listOf(rows));
    yield;
  }
  if (next.value === undefined) throw shardRefusal('unparsed', schema);
  const { head, tail } = next.value;
  return dealer.all.map((share) => {
    const { lists, parameters } = texts[share.index];
    const sql = Buffer.concat([head.sql, listOf(lists), tail.sql]);
    return { ...share, sql, parameters: addParameters(addParameters([], head).concat(parameters), tail) };
  });
}

/** For a bulk execute, whose rows are those of its parameters. Absent unless its text has just one. Throws a Refusal. */
export function shareBulk(statement: Insert, schema: ShardedSchema, columns: Columns): Share[] | undefined {
  const batches = insertRows(statement.sql(), statement.mode);
  const first = batches.next();
  if (first.done || first.value.length > 1 || !batches.next().done) return undefined;
  const dealer = new Dealer(statement, schema, columns);
  dealer.deal(first.value);
  return dealer.all;
}
