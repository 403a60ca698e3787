/** SHOW as one server would answer it that had a sharded schema whole, and under its own name. */
import { askedSchemas } from '../../routing/catalog.js';
import { onShard } from '../../routing/placement.js';
import { shardRefusal } from '../../routing/refusals.js';
import type { ChosenShard, Target } from '../../routing/route.js';
import * as catalog from '../../routing/shard-catalog.js';
import { decodeText, encodeText } from '../../sql/charsets.js';
import { type Listing, listings, type Subject } from '../../sql/listing.js';
import { RowFormat } from '../../wire/row-format.js';
import { Errno, Refusal, type SqlError, UNSUPPORTED } from '../../wire/errors.js';
import { columnName, type Row } from '../../wire/results.js';
import type { Execution } from '../execute/execution.js';
import { Receiver } from '../execute/receiver.js';
import { applyEdits } from '../lease/rewrite.js';
import type { Edit } from '../lease/run.js';
import { isSteered } from '../plan/stand-ins.js';
import { aliasesOf, aliasText, resultsCharset } from '../state/aliases.js';
import { bytesOf } from '../state/diagnostics.js';
import type { Routed } from '../state/statement.js';
import { schemaValue } from '../local/shard-selection.js';
import { SIZE_COLUMNS, shardSizes } from '../local/shard-sizes.js';
import { adoptWarnings } from './parts.js';

interface Result {
  readonly columns: readonly Buffer[];
  readonly rows: readonly Row[];
}

/** For the subjects whose rows each belong to a table: the column with its name. */
const TABLE_COLUMN: Partial<Record<Subject, number>> = { tables: 0, table_status: 0, triggers: 2 };

/** What `information_schema.tables` calls a column of SHOW TABLE STATUS. */
const sizeColumn = (name: string): string => (name === 'rows' ? 'table_rows' : name);

const filtersBySize = (): Refusal =>
  new Refusal(
    'shard_catalog',
    'SHOW TABLE STATUS would compare the sizes of one shard. Query information_schema.tables, which has those of the whole schema.',
    UNSUPPORTED,
  );

export async function showOnShards(execution: Execution): Promise<void> {
  const { session } = execution;
  const statement = execution.statement as Routed;
  const [listing] = listings(statement.sql(), statement.mode);
  const [shard] = statement.route.target.shards ?? [];
  if (statement.traits.batch) throw shardRefusal('batch', shard.sharded);
  const show = new Show(execution, statement, listing);
  const { columns, rows } = await show.answer(shard);
  const format = new RowFormat(columns, statement.executes);
  session.noteLocalReply(-1);
  const warnings = adoptWarnings(execution, show.receivers.slice(0, 1), rows.length);
  const payloads = rows.map((row) => format.join(row));
  session.client.link.sendResult(statement.sequence, columns, payloads, session.status, warnings);
}

class Show {
  readonly receivers: Receiver[] = [];
  private readonly session = this.execution.session;
  private readonly charset = resultsCharset(this.session.state);
  private readonly steered = isSteered(this.statement, this.session);

  constructor(
    private readonly execution: Execution,
    private readonly statement: Routed,
    private readonly listing: Listing,
  ) {}

  /** Only a list of routines has no `shard`. */
  answer(shard: ChosenShard): Promise<Result> {
    const { subject } = this.listing;
    if (subject === 'objects') return this.objects();
    if (subject === 'create_trigger' && !this.steered) return this.trigger(catalog.sharesOf(shard));
    return subject in TABLE_COLUMN ? this.tables(shard) : this.definition();
  }

  /** Its name does not tell its table, which may be on one shard alone. */
  private trigger([share, ...others]: readonly ChosenShard[]): Promise<Result> {
    return this.run([], share).catch((error: SqlError) => {
      if (error.errno !== Errno.NO_SUCH_TRIGGER || others.length === 0) throw error;
      return this.trigger(others);
    });
  }

  /** SHOW TABLES, TABLE STATUS and TRIGGERS. */
  private async tables(shard: ChosenShard): Promise<Result> {
    const { listing, steered } = this;
    const place = TABLE_COLUMN[listing.subject] ?? 0;
    const summed = listing.subject === 'table_status' && !steered;
    if (summed && listing.columns.some(({ name }) => SIZE_COLUMNS.includes(sizeColumn(name)))) throw filtersBySize();
    const results: Result[] = [];
    for (const share of steered ? [catalog.wholeShare(shard)] : catalog.sharesOf(shard)) {
      const { columns, rows } = await this.run([], share);
      results.push({ columns, rows: rows.filter((row) => catalog.hasTable(share, this.text(row[place]))) });
    }
    const rows = results.flatMap((result) => result.rows);
    if (results.length > 1) rows.sort((a, b) => Buffer.compare(a[place] ?? bytesOf(''), b[place] ?? bytesOf('')));
    const [{ columns }] = results;
    return summed && rows.length > 0 ? this.withSizes(shard, { columns, rows }) : { columns, rows };
  }

  /** Those of one cluster, like any such list. */
  private async objects(): Promise<Result> {
    const { statement, session, steered } = this;
    const { settings } = session.context;
    const { target } = statement.route;
    const asked = askedSchemas(statement, statement);
    const { listsRoutines } = statement.facts;
    const speakers = (
      listsRoutines ? Object.values(settings.shards) : (target.shards ?? []).map((each) => each.sharded)
    )
      .map((sharded) => catalog.wholeShare(catalog.speakerFor(sharded, target.cluster, target)))
      .filter((share) => catalog.clusterOfShard(share) === target.cluster)
      .filter((share) => catalog.isHidden(settings, asked, catalog.ownName(share)));
    const edits = this.listing.columns.flatMap(({ start, end, name }) => {
      const value = name === 'db' || name === 'database' ? schemaValue(`\`${name}\``, speakers) : undefined;
      return value === undefined ? [] : { start, end, sql: Buffer.from(value) };
    });
    const { columns, rows } = await this.run(edits);
    const renamed = rows.flatMap((row) => {
      const schema = this.text(row[0]);
      const speaker = speakers.find((share) => catalog.ownName(share) === schema);
      if (speaker) return [[encodeText(speaker.sharded.name, this.charset), ...row.slice(1)]];
      return !steered && catalog.isHidden(settings, asked, schema) ? [] : [row];
    });
    return { columns, rows: renamed };
  }

  /** SHOW CREATE, and whatever needs no change. */
  private async definition(): Promise<Result> {
    const { subject } = this.listing;
    const { columns, rows } = await this.run([]);
    const aliases = aliasesOf(this.statement.route.target, this.session.state);
    if ((subject !== 'create_table' && subject !== 'create_schema') || aliases.length === 0) return { columns, rows };
    const [{ own, name }] = aliases;
    const rename = (text: string, i: number): string => {
      if (subject === 'create_table') return i === 1 ? aliasText(text, aliases) : text;
      const at = text.indexOf(own, i === 0 ? 0 : (/^CREATE DATABASE (\/\*.*?\*\/ )?/.exec(text)?.[0].length ?? 0));
      return at < 0 ? text : text.slice(0, at) + name + text.slice(at + own.length);
    };
    return {
      columns,
      rows: rows.map((row) => row.map((cell, i) => cell && bytesOf(rename(cell.toString('latin1'), i)))),
    };
  }

  private async withSizes({ sharded }: ChosenShard, { columns, rows }: Result): Promise<Result> {
    const tables = rows.map(([name]) => this.text(name));
    const sizes = await shardSizes(this.execution, sharded, tables);
    const names = columns.map((column) => sizeColumn(columnName(column).toLowerCase()));
    const format = new RowFormat(columns, this.statement.executes);
    const sized = (row: Row, n: number): Row =>
      row.map((cell, i) => {
        const size = sizes.get(tables[n])?.get(names[i]);
        return size === undefined ? cell : format.integer(i, size);
      });
    return { columns, rows: rows.map(sized) };
  }

  /** It is no part of a transaction, so it can use any cluster. `shard` is absent for the statement's own target. */
  private async run(edits: readonly Edit[], shard?: ChosenShard): Promise<Result> {
    const { execution, statement, session } = this;
    const { route } = statement;
    const sql = applyEdits(statement.sql(), edits);
    const [chosen] = shard ? [shard] : (route.target.shards ?? []);
    const target: Target = chosen ? onShard(chosen, sql, statement) : route.target;
    const parameters = Array.from({ length: statement.prepared?.parameterCount ?? 0 }, (_, i) => i);
    const part = statement.withText(sql, parameters, session.context.router, undefined, true)({ ...route, target });
    const receiver = new Receiver();
    await execution.runInner(part, { type: 'receive', receiver });
    this.receivers.push(receiver);
    const { columns = [], rows } = receiver;
    return { columns, rows: new RowFormat(columns, statement.executes).splitAll(rows) };
  }

  private text(cell: Buffer | null): string {
    return cell ? decodeText(cell, this.charset) : '';
  }
}
