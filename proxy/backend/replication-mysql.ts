/** MySQL's GTID sets, `uuid:1-5:7:tag:1-2`, and binary log coordinates where GTIDs are off. */
import { randomUUID } from 'node:crypto';
import mysql from 'mysql2';
import type { Control } from './control.js';
import type { CommitProgress, Head, History, LogPlace, Position, Replication, Waiter } from './positions.js';
import { areWritable, WRITABLE_IF_OFF } from './writable.js';

const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const TAG = /^[a-z_][a-z0-9_]*$/;
const RANGE = /^(\d+)(?:-(\d+))?$/;
/** Without GTIDs nothing shows when a logged transaction becomes visible. It is taken to be within this time. */
const LONGEST_COMMIT = 1000n;
/** Of one source. With more, the primary is asked for its position. */
const MOST_RANGES = 64;

type Range = readonly [first: bigint, last: bigint];
/** Ranges in rising order that do not touch, by `uuid` or `uuid:tag`. The lists are replaced, never changed. */
type Sources = Map<string, readonly Range[]>;

function withRange(ranges: readonly Range[], [first, last]: Range): Range[] {
  const before: Range[] = [];
  const after: Range[] = [];
  for (const range of ranges) {
    if (range[1] + 1n < first) before.push(range);
    else if (range[0] - 1n > last) after.push(range);
    else {
      if (range[0] < first) first = range[0];
      if (range[1] > last) last = range[1];
    }
  }
  return [...before, [first, last], ...after];
}

/** The parts of `range` that are in none of `ranges`. */
function outside([first, last]: Range, ranges: readonly Range[]): Range[] {
  const parts: Range[] = [];
  for (const range of ranges) {
    if (range[1] < first || range[0] > last) continue;
    if (range[0] > first) parts.push([first, range[0] - 1n]);
    first = range[1] + 1n;
  }
  return first > last ? parts : [...parts, [first, last]];
}

/** False if the text is not a GTID set. */
function readRanges(text: string, visit: (source: string, range: Range) => void): boolean {
  for (const item of text.toLowerCase().match(/[^,\s]+/g) ?? []) {
    const [uuid, ...parts] = item.split(':');
    if (!UUID.test(uuid) || parts.length === 0) return false;
    let source = uuid;
    for (const part of parts) {
      const range = RANGE.exec(part);
      if (range) visit(source, [BigInt(range[1]), BigInt(range[2] ?? range[1])]);
      else if (TAG.test(part)) source = `${uuid}:${part}`;
      else return false;
    }
  }
  return true;
}

export class GtidSet implements Position {
  readonly directOnly = false;

  private constructor(
    private readonly sources: Sources,
    private readonly hasGaps = false,
  ) {}

  static parse(text: string): GtidSet {
    const sources: Sources = new Map();
    if (!readRanges(text, (source, range) => sources.set(source, withRange(sources.get(source) ?? [], range)))) {
      throw new Error('the server sent a GTID set that cannot be read');
    }
    return new GtidSet(sources);
  }

  get empty(): boolean {
    return this.sources.size === 0;
  }

  get text(): string {
    const items = [...this.sources].map(([source, ranges]) =>
      [source, ...ranges.map(([first, last]) => `${first}-${last}`)].join(':'),
    );
    return items.join(',');
  }

  /** The same set, for a group whose members take numbers in blocks and so leave gaps that are never filled. */
  inBlocks(): GtidSet {
    return new GtidSet(new Map(this.sources), true);
  }

  /** Unless there are gaps, it takes in the numbers since the last known one too, so that others' writes leave none to list. */
  add(gtid: string): boolean {
    let fits = gtid !== '';
    const valid = readRanges(gtid, (source, [first, last]) => {
      const ranges = this.sources.get(source) ?? [];
      const top = this.hasGaps ? undefined : ranges.at(-1)?.[1];
      const next = withRange(ranges, [top !== undefined && top < first ? top : first, last]);
      if (this.hasGaps && next.length > Math.max(ranges.length, MOST_RANGES)) fits = false;
      else this.sources.set(source, next);
    });
    return valid && fits;
  }

  covers(other: Position): boolean {
    if (!(other instanceof GtidSet)) return false;
    return [...other.sources].every(([source, ranges]) => {
      const own = this.sources.get(source) ?? [];
      return ranges.every(([first, last]) => own.some((range) => range[0] <= first && last <= range[1]));
    });
  }

  since(earlier: Position, most: number): string[] | undefined {
    if (!(earlier instanceof GtidSet) || !this.covers(earlier)) return undefined;
    const gtids: string[] = [];
    for (const [source, ranges] of this.sources) {
      const before = earlier.sources.get(source) ?? [];
      for (const [first, last] of ranges.flatMap((range) => outside(range, before))) {
        if (last - first >= most - gtids.length) return undefined;
        for (let number = first; number <= last; number++) gtids.push(`${source}:${number}`);
      }
    }
    return gtids;
  }

  copy(): Position {
    return new GtidSet(new Map(this.sources), this.hasGaps);
  }

  waitSql(_replica: Waiter, seconds: number): string {
    return `SELECT WAIT_FOR_EXECUTED_GTID_SET('${this.text}', ${seconds}) = 0`;
  }

  history(): History {
    const totals = new Map<string, bigint>();
    for (const [source, ranges] of this.sources) {
      const [uuid] = source.split(':');
      for (const [first, last] of ranges) totals.set(uuid, (totals.get(uuid) ?? 0n) + last - first + 1n);
    }
    return totals;
  }
}

/** A place in one server's binary log. It means nothing in another's. */
class Coordinates implements Position, LogPlace {
  readonly directOnly = true;
  readonly empty = false;
  readonly text = undefined;

  constructor(
    private readonly server: string,
    readonly file: string,
    readonly offset: bigint,
    private readonly version: number,
  ) {}

  add(): boolean {
    return false;
  }

  covers(other: Position): boolean {
    if (!(other instanceof Coordinates) || other.server !== this.server) return false;
    if (other.file === this.file) return this.offset >= other.offset;
    return this.file.localeCompare(other.file, 'en', { numeric: true }) > 0;
  }

  since(earlier: Position): string[] | undefined {
    return this.covers(earlier) && earlier.covers(this) ? [] : undefined;
  }

  copy(): Position {
    return this;
  }

  waitSql({ channel }: Waiter, seconds: number): string {
    return logWaitSql(this.version, this, seconds, channel);
  }
}

function logWaitSql(version: number, { file, offset }: LogPlace, seconds: number, channel: string): string {
  const name = version >= 80026 ? 'SOURCE_POS_WAIT' : 'MASTER_POS_WAIT';
  return `SELECT ${name}(${mysql.escape(file)}, ${offset}, ${seconds}, ${mysql.escape(channel)}) >= 0`;
}

const logEndSql = (version: number): string => (version >= 80200 ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS');

function progressByClock(): Promise<CommitProgress> {
  const now = BigInt(Math.floor(performance.now()));
  return Promise.resolve({ logged: now, visible: now - LONGEST_COMMIT });
}

async function head(control: Control, version: number): Promise<Head> {
  // SHOW VARIABLES would cut a long set short.
  const [row] = await control.query(
    'SELECT @@global.gtid_executed AS executed, @@global.gtid_mode AS mode, @@global.log_bin AS logged, ' +
      `@@global.server_uuid AS uuid, ${WRITABLE_IF_OFF.map((name) => `@@global.${name} AS ${name}`).join(', ')}`,
  );
  const writable = areWritable(row);
  if (row.logged !== '1') return { writable, position: undefined };
  if (row.mode === 'ON') return { writable, position: GtidSet.parse(row.executed ?? '') };
  const [log] = await control.query(logEndSql(version));
  return {
    writable,
    position: new Coordinates(row.uuid ?? '', log.File ?? '', BigInt(log.Position ?? 0), version),
    progress: progressByClock,
  };
}

/** Streams that have a UUID are told apart by that, and not by their server id. */
function logReaderSql(version: number, heartbeat: number): string {
  const [source, replica] = version >= 80026 ? ['source', 'replica'] : ['master', 'slave'];
  return (
    `SET @${source}_binlog_checksum = @@global.binlog_checksum, @${source}_heartbeat_period = ${heartbeat}, ` +
    `@${replica}_uuid = '${randomUUID()}'`
  );
}

export function mysqlReplication(version: number): Replication {
  return {
    statusSql: version >= 80022 ? 'SHOW REPLICA STATUS' : 'SHOW SLAVE STATUS',
    logEndSql: logEndSql(version),
    privileges: 'REPLICATION CLIENT',
    recoveryPrivilege: version >= 80000 ? 'XA_RECOVER_ADMIN' : undefined,
    head: (control) => head(control, version),
    history: async (control) => GtidSet.parse((await control.value('SELECT @@global.gtid_executed')) ?? '').history(),
    logWaitSql: (place, seconds, channel) => logWaitSql(version, place, seconds, channel),
    logReaderSql: (heartbeat) => logReaderSql(version, heartbeat),
  };
}
