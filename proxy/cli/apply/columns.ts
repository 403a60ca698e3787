/** A dump's INSERTs do not name their columns, and a row's key is found by name. The script's CREATE TABLE has them. */
import { insertTarget } from '../../sql/dml.js';
import type { Facts } from '../../sql/facts.js';
import { Token } from '../../sql/lexer.js';
import type { ScriptStatement } from '../../sql/script.js';
import { type Tokens, withTokens } from '../../sql/tokens.js';

/** Without quotes, an item that begins so is no column. */
const NO_COLUMN =
  /^((check|constraint|foreign|fulltext|index|key|like|primary|spatial|unique) |period for$|vector (index|key)$)/;
/** The rows of an INSERT begin within this many bytes, but for a long comment. */
const HEAD_BYTES = 1 << 16;

export class KnownColumns {
  /** By table: its list of columns as SQL. */
  private readonly lists = new Map<string, Buffer>();

  /** For a statement that may change the definitions of tables. */
  follow({ sql, mode }: ScriptStatement, facts: Facts): void {
    withTokens(sql, sql.length, mode, (tokens) => {
      const { count } = tokens;
      const switchesKeys = tokens.at(count - 1) === 'keys' && tokens.find(0, count, ',') === count;
      const table = tokens.skip(1, 'or', 'replace');
      const creates = tokens.at(0) === 'create' && facts.kinds.length === 1;
      if (facts.opaque) this.lists.clear();
      else if (!creates && !switchesKeys && tokens.at(0) !== 'truncate')
        for (const { name } of facts.tables) this.lists.delete(name);
      // With IF NOT EXISTS, the table may be there already with other columns.
      if (!creates || !facts.createsTable || tokens.at(table + 1) === 'if') return;
      const list = facts.foundRows === 'kept' ? columnList(tokens, afterName(tokens, table + 1)) : undefined;
      if (list) this.lists.set(facts.tables[0].name, list);
      else this.lists.delete(facts.tables[0].name);
    });
  }

  /** An INSERT or REPLACE with its columns named, if they are known. */
  complete({ sql, mode }: ScriptStatement, table: string): Buffer {
    const list = this.lists.get(table);
    if (!list) return sql;
    return withTokens(sql, Math.min(sql.length, HEAD_BYTES), mode, (tokens) => {
      const rows = afterName(tokens, insertTarget(tokens, 0));
      if (tokens.at(rows) !== 'values' && tokens.at(rows) !== 'value') return sql;
      return Buffer.concat([sql.subarray(0, tokens.start(rows)), list, sql.subarray(tokens.start(rows))]);
    });
  }
}

const afterName = (tokens: Tokens, name: number): number => name + (tokens.at(name + 1) === '.' ? 3 : 1);

/** Absent unless the table's columns are all listed and visible. */
function columnList(tokens: Tokens, open: number): Buffer | undefined {
  if (tokens.at(open) !== '(') return undefined;
  const close = tokens.find(open + 1, tokens.count, ')');
  const wordAt = (i: number): string => (tokens.type(i) === Token.WORD ? tokens.lowerText(i) : '');
  for (let i = open; i < close; i++) if (wordAt(i) === 'invisible') return undefined;
  const names = tokens
    .items(open + 1, close)
    .filter(([first]) => !NO_COLUMN.test(`${wordAt(first)} ${wordAt(first + 1)}`))
    .map(([first]) => tokens.bytes.toString('latin1', tokens.start(first), tokens.end(first)));
  return names.length > 0 ? Buffer.from(`(${names.join(',')}) `, 'latin1') : undefined;
}
