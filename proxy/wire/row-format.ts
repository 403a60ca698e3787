/** Whole rows of one result, in either protocol, with a buffer for each value. */
import { binaryNumber, columnInfo, RowReader, rowOf } from './cells.js';
import type { Row } from './results.js';
import type { RowQueue } from './row-queue.js';

export class RowFormat {
  private readonly reader: RowReader;

  constructor(definitions: readonly Buffer[], binary: boolean) {
    this.reader = new RowReader(definitions.map(columnInfo), binary);
  }

  /** Empties the queue. */
  splitAll(queue: RowQueue): Row[] {
    return this.reader
      .drain(queue)
      .map((cells) => cells.map((cell) => (cell === null ? null : Buffer.from(cell, 'latin1'))));
  }

  join(row: Row): Buffer {
    const { columns, binary } = this.reader;
    return rowOf(
      row.map((cell) => cell && cell.toString('latin1')),
      columns,
      binary,
    );
  }

  /** A cell for the integer or decimal column at `index`. */
  integer(index: number, value: bigint): Buffer {
    const { columns, binary } = this.reader;
    return Buffer.from(binary ? binaryNumber(`${value}`, columns[index]) : `${value}`, 'latin1');
  }
}
