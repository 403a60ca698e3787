/** A server calls a shard by its own name. Clients know only that of the sharded schema. */
import type { Shard } from '../../../config/settings.js';
import type { Answer } from '../../backend/collector.js';
import type { Variables } from '../../backend/variables.js';
import type { ChosenShard, Target } from '../../routing/route.js';
import { encodeText } from '../../sql/charsets.js';
import { lenencBytes } from '../../wire/packets.js';
import { ascii } from '../../wire/results.js';

/** The session that the text is for. */
interface Addressee {
  readonly effective: Variables;
}

/** Their messages quote a client's data or a routine's own text, and name no schema. */
const QUOTING_ERRORS: readonly number[] = [1062, 1292, 1586, 1642, 1643, 1644];

const CATALOG_FIELD = lenencBytes('def');

/** Text is in the character set of the session's results, one character per byte. */
export class Alias {
  /** How a column definition begins on the shard, and for the client. */
  readonly ownHead: Buffer;
  readonly head: Buffer;
  readonly own: string;
  readonly name: string;
  private readonly qualifier: RegExp;

  constructor(own: Buffer, name: Buffer) {
    this.ownHead = Buffer.concat([CATALOG_FIELD, lenencBytes(own)]);
    this.head = Buffer.concat([CATALOG_FIELD, lenencBytes(name)]);
    this.own = own.toString('latin1');
    this.name = name.toString('latin1');
    const escaped = this.own.replace(/\W/g, '\\$&');
    this.qualifier = new RegExp(`(?<![\\w$])${escaped}(?=[\`"']?[./])|(?<=database ')${escaped}(?=')`, 'gi');
  }

  /** Whether the definition at `start` is that of a column of this shard. */
  owns(buffer: Buffer, start: number): boolean {
    const { ownHead } = this;
    for (let i = ownHead.length - 1; i >= 0; i--) if (buffer[start + i] !== ownHead[i]) return false;
    return true;
  }

  inText(text: string): string {
    return text.replace(this.qualifier, () => this.name);
  }
}

export const NO_ALIASES: readonly Alias[] = [];

/** Those of shards whose names are ASCII, and so the same bytes for every session. */
const known = new WeakMap<Shard, readonly Alias[]>();

export const resultsCharset = ({ effective }: Addressee): string => effective.get('character_set_results') ?? 'utf8mb4';

/** One for each shard of the target that has a name of its own. */
export function aliasesOf({ shards }: Pick<Target, 'shards'>, state: Addressee): readonly Alias[] {
  if (shards === undefined) return NO_ALIASES;
  return shards.length === 1 ? aliasesFor(shards[0], state) : shards.flatMap((each) => aliasesFor(each, state));
}

function aliasesFor({ sharded: { name, shards }, index }: ChosenShard, state: Addressee): readonly Alias[] {
  const shard = shards[index];
  let aliases = shard.schema === name ? NO_ALIASES : known.get(shard);
  if (aliases) return aliases;
  const charset = resultsCharset(state);
  aliases = [new Alias(encodeText(shard.schema, charset), encodeText(name, charset))];
  if (/^[ -~]*$/.test(shard.schema + name)) known.set(shard, aliases);
  return aliases;
}

/** The same buffer if the column is not a shard's. */
export function aliasColumn(definition: Buffer, aliases: readonly Alias[]): Buffer {
  const alias = aliases.find((each) => each.owns(definition, 0));
  return alias ? Buffer.concat([alias.head, definition.subarray(alias.ownHead.length)]) : definition;
}

/** For a server's own words, in which a schema qualifies the name of a table or a routine. */
export const aliasText = (text: string, aliases: readonly Alias[]): string =>
  aliases.reduce((renamed, alias) => alias.inText(renamed), text);

const aliasMessage = (errno: number, message: string, aliases: readonly Alias[]): string =>
  QUOTING_ERRORS.includes(errno) ? message : aliasText(message, aliases);

/** `listed` is a server's SHOW WARNINGS. */
export function aliasWarnings(listed: Answer, aliases: readonly Alias[]): Answer {
  const rows = listed.rows.map(([level, code, message]) => {
    const text = aliasMessage(Number(ascii(code)), message?.toString('latin1') ?? '', aliases);
    return [level, code, Buffer.from(text, 'latin1')];
  });
  return { ...listed, rows };
}

/** The marker, the number and the SQL state. */
const ERROR_HEAD = 9;

export function aliasError(payload: Buffer, aliases: readonly Alias[]): Buffer {
  if (aliases.length === 0) return payload;
  const message = aliasMessage(payload.readUInt16LE(1), payload.toString('latin1', ERROR_HEAD), aliases);
  return Buffer.concat([payload.subarray(0, ERROR_HEAD), Buffer.from(message, 'latin1')]);
}
