/** The type and the collation of an expression, as a shard gives them. */
import { LRUCache } from 'lru-cache';
import { type Fragments, joined, sql } from '../sql/fragments.js';
import { type ColumnInfo, numberText } from '../wire/cells.js';
import { Collation as Collations, ColumnFlag, ColumnType } from '../wire/constants.js';
import { type Expression, has, identityOf, sqlOf } from './expression.js';
import { type Informant, type Query, withinGroup } from './query.js';
import { unmergeable } from './refusals.js';

export type Kind =
  | 'null'
  | 'integer'
  | 'decimal'
  | 'double'
  | 'date'
  | 'datetime'
  | 'timestamp'
  | 'time'
  | 'bit'
  /** ENUM and SET, which sort by their numbers. */
  | 'choice'
  | 'text'
  | 'bytes'
  | 'json'
  | 'geometry'
  /** MariaDB's own types: UUID, and INET4 or INET6. */
  | 'uuid'
  | 'address';

export interface Collation {
  readonly name: string;
  readonly charset: string;
  /** How to ask for each part of a string's weight, and what a shorter part is filled up with before it is compared. */
  readonly levels: readonly { readonly clause: string; readonly pad: string }[];
}

export interface ValueType {
  readonly kind: Kind;
  readonly column: ColumnInfo;
  /** For `text` and `choice`. */
  readonly collation?: Collation;
}

const KINDS: Partial<Record<number, Kind>> = {
  [ColumnType.NULL]: 'null',
  [ColumnType.TINY]: 'integer',
  [ColumnType.SHORT]: 'integer',
  [ColumnType.INT24]: 'integer',
  [ColumnType.LONG]: 'integer',
  [ColumnType.LONGLONG]: 'integer',
  [ColumnType.YEAR]: 'integer',
  [ColumnType.DECIMAL]: 'decimal',
  [ColumnType.NEWDECIMAL]: 'decimal',
  [ColumnType.FLOAT]: 'double',
  [ColumnType.DOUBLE]: 'double',
  [ColumnType.DATE]: 'date',
  [ColumnType.DATETIME]: 'datetime',
  [ColumnType.TIMESTAMP]: 'timestamp',
  [ColumnType.TIME]: 'time',
  [ColumnType.BIT]: 'bit',
  [ColumnType.JSON]: 'json',
  [ColumnType.GEOMETRY]: 'geometry',
};
const UUID_LENGTH = 36;
const MOST_LEVELS = 4;

/** Absent for a string, whose collation a definition does not show. */
function kindOf({ type, flags, charset, length }: ColumnInfo): Kind | undefined {
  const pluggable = type === ColumnType.STRING && (flags & ColumnFlag.UNSIGNED) !== 0 && charset !== Collations.BINARY;
  return pluggable ? (length % UUID_LENGTH === 0 ? 'uuid' : 'address') : KINDS[type];
}

/** The types of some expressions that are valid in a query's select list. */
export class ValueTypes {
  private readonly known = new Map<string, ValueType>();

  constructor(
    private readonly query: Query,
    private readonly informant: Informant,
  ) {
    for (const { expression, column } of query.outputs) {
      const kind = kindOf(column);
      if (kind) this.known.set(identityOf(expression), { kind, column });
    }
  }

  /** It must have been learnt. */
  of(expression: Expression): ValueType {
    return this.known.get(identityOf(expression)) as ValueType;
  }

  /** For an expression of the proxy's own making. */
  declare(expression: Expression, type: ValueType): void {
    this.known.set(identityOf(expression), type);
  }

  /** Asks once for all that are not known. The outer join makes a row of NULLs that have the types. */
  async learn(expressions: readonly Expression[]): Promise<void> {
    const { select, groupBy } = this.query;
    const byIdentity = (list: readonly Expression[]): [string, Expression][] =>
      list.map((each) => [identityOf(each), each]);
    const lacking = new Map(byIdentity(expressions).filter(([id]) => !this.known.has(id)));
    if (lacking.size === 0) return;
    const grouped = groupBy.map(({ expression }) => expression);
    const listed = [...new Map([...lacking, ...byIdentity(grouped)]).values()];
    const valueOf = (each: Expression): Fragments =>
      has(each, 'aggregate') ? withinGroup(each, grouped, this.informant.mode) : sqlOf(each);
    const list = joined(listed.map((each, i) => sql`${valueOf(each)} AS c${i}`));
    // Under ONLY_FULL_GROUP_BY, all that stands beside an aggregate must be grouped by.
    const places = listed.flatMap((each, i) => (has(each, 'aggregate') || has(each, 'window') ? [] : [sql`${i + 1}`]));
    const grouping =
      places.length > 0 && listed.some((each) => has(each, 'aggregate')) ? sql`GROUP BY ${joined(places)}` : [];
    const inner = sql`SELECT ${list} ${select.from} ${select.where} ${grouping} ${select.windows} LIMIT 0 ${select.locks}`;
    const asked = joined([...lacking.keys()].map((_, i) => sql`d.c${i}, CAST(COLLATION(d.c${i}) AS BINARY)`));
    const { columns, rows } = await this.informant.ask(
      sql`${select.ctes} SELECT ${asked} FROM (SELECT 1) one LEFT JOIN (${inner}) d ON TRUE LIMIT 1`,
    );
    for (const [i, id] of [...lacking.keys()].entries())
      this.known.set(id, await this.typeOf(columns[2 * i], rows[0][2 * i + 1] ?? 'binary'));
  }

  private async typeOf(column: ColumnInfo, collation: string): Promise<ValueType> {
    const choice = (column.flags & (ColumnFlag.ENUM | ColumnFlag.SET)) !== 0;
    const kind = kindOf(column) ?? (choice ? 'choice' : collation === 'binary' ? 'bytes' : 'text');
    const collated = kind === 'text' || kind === 'choice';
    return { kind, column, collation: collated ? await collationNamed(collation, this.informant) : undefined };
  }
}

/** A string in this collation, whatever it had. */
export const collated = (value: Fragments, { charset, name }: Pick<Collation, 'charset' | 'name'>): Fragments =>
  sql`CONVERT(${value} USING \`${charset}\`) COLLATE \`${name}\``;

const collations = new LRUCache<string, Collation>({ max: 1000 });

/** Where trailing spaces do not count, a server fills each level of the shorter string up with the weight of a space. */
async function collationNamed(name: string, informant: Informant): Promise<Collation> {
  const { mariadb, version } = informant.mode;
  const id = `${mariadb} ${version} ${name}`;
  const known = collations.get(id);
  if (known) return known;
  if (!/^\w+$/.test(name)) throw unmergeable('the name of a collation');
  const [charset] = name.split('_');
  const space = collated(sql`SPACE(1)`, { charset, name });
  // MySQL 8 has no LEVEL, and needs none: its collations with several levels count trailing spaces.
  const numbered = mariadb || version < 80000 ? Array.from({ length: MOST_LEVELS }, (_, i) => ` LEVEL ${i + 1}`) : [];
  const weights = ['', ...numbered].map((clause) => sql`WEIGHT_STRING(${space}${clause})`);
  const { columns, rows } = await informant.ask(sql`SELECT ${space} = SPACE(0), ${joined(weights)} LIMIT 1`);
  const [equal, whole, ...parts] = rows[0].map((cell) => cell ?? '');
  const pads = numberText(equal, columns[0], informant.binary) === '1';
  const levels: { clause: string; pad: string }[] = [];
  for (const [i, pad] of pads && parts[0] !== whole ? parts.entries() : [])
    if (pad !== '' && levels.map((level) => level.pad).join('').length < whole.length)
      levels.push({ clause: numbered[i], pad });
  const collation = { name, charset, levels: levels.length > 0 ? levels : [{ clause: '', pad: pads ? whole : '' }] };
  collations.set(id, collation);
  return collation;
}
