/** The one result set that a client gets for the results of several shards. */
import { conform, isAlike } from '../../merge/conform.js';
import { shardsDiffer } from '../../merge/refusals.js';
import { type Cells, type ColumnInfo, columnInfo, rowOf } from '../../wire/cells.js';
import { lenenc } from '../../wire/packets.js';
import type { Execution } from '../execute/execution.js';
import { HELD_BACK } from '../execute/sink.js';
import type { Feed } from './feeds.js';

/** What the kernel does not take of a write is copied. */
const WRITE_SIZE = 48 * 1024;

export class MergedReply {
  /** Absent until it has begun. */
  columns: readonly ColumnInfo[] | undefined = undefined;
  private readonly link = this.execution.session.client.link;
  private readonly binary = this.execution.statement.executes;
  /** By feed: whether its rows are, but for added columns, the client's byte for byte. */
  private readonly alike: boolean[] = [];

  constructor(private readonly execution: Execution) {}

  begin(definitions: readonly Buffer[]): readonly ColumnInfo[] {
    const { execution, link } = this;
    for (const payload of [lenenc(definitions.length), ...link.definitions(definitions, execution.session.status)])
      execution.reply.add(payload);
    return (this.columns = definitions.map(columnInfo));
  }

  /** The first feed gives the columns, without the last `added`. Throws a Refusal if a later one has others. */
  admit(feed: Feed, added: number): boolean {
    const own = feed.reader.columns;
    const columns = this.columns ?? this.begin(feed.receiver.columns?.slice(0, own.length - added) ?? []);
    if (own.length - added !== columns.length || columns.some(({ name }, i) => name !== own[i].name))
      throw shardsDiffer();
    return (this.alike[feed.index] = !this.binary || columns.every((column, i) => isAlike(own[i], column, true)));
  }

  /** Passes on the row that a feed is at. */
  relay(feed: Feed, added: number): void {
    const alike = this.alike[feed.index] ?? this.admit(feed, added);
    const { execution, columns = [] } = this;
    const { row, start, end } = feed.rows;
    if (alike && added === 0) return execution.reply.add(row, start, end);
    const reader = feed.read();
    if (alike) execution.reply.add(row, reader.shorten(columns.length), reader.endOf(columns.length));
    else this.add(columns.map((column, i) => conform(reader.cell(i), reader.columns[i], column, true)));
  }

  add(cells: Cells): void {
    this.execution.reply.add(rowOf(cells, this.columns ?? [], this.binary));
  }

  /** True, or a promise of that once the client can take more. */
  ready(): true | Promise<true> {
    const { execution } = this;
    const { output } = this.link;
    if (output.size >= WRITE_SIZE || output.congested) output.flush();
    return !output.congested || execution.unlessInterrupted(execution.reply.untilDrained()).then(() => true);
  }

  /** Before any other wait. A short reply is kept, so that an error can still take its place. */
  readonly pause = (): void => {
    const { output } = this.link;
    if (this.execution.reply.begun || output.size >= HELD_BACK) output.flush();
  };

  end(warnings: number): void {
    this.execution.reply.add(this.link.end(this.execution.session.status, Math.min(warnings, 0xffff)));
    this.link.output.flush();
  }
}
