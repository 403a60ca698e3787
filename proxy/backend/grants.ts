/** What the lines of SHOW GRANTS prove about a table. A line that cannot be read proves nothing. */
import mysql from 'mysql2';
import { matchesLike } from '../sql/like.js';

const NAME = String.raw`\x60(?:[^\x60]|\x60\x60)*\x60|[\w$]+`;
/** A privilege that is followed by columns does not hold for the table. */
const COLUMNS = new RegExp(String.raw` \((?:${NAME})(?:, (?:${NAME}))*\)`, 'g');
const LINE = new RegExp(
  String.raw`^(GRANT|REVOKE) ((?:[A-Z_, ]|${COLUMNS.source})+?) ON (?:\*|(${NAME}))\.(?:\*|(${NAME})) (?:TO|FROM) `,
);

interface Line {
  /** MySQL 8 can take a schema out of a global grant. */
  readonly revokes: boolean;
  readonly privileges: readonly string[];
  /** Absent for `*`. */
  readonly schema: string | undefined;
  readonly table: string | undefined;
}

const unquote = (name: string | undefined): string | undefined =>
  name?.startsWith('`') ? name.slice(1, -1).replaceAll('``', '`') : name;

function parseLine(text: string): Line[] {
  const match = LINE.exec(text);
  if (!match) return [];
  const [, verb, list, schema, table] = match;
  const privileges = list.replace(COLUMNS, '()').split(/, ?/);
  return [{ revokes: verb === 'REVOKE', privileges, schema: unquote(schema), table: unquote(table) }];
}

export class Grants {
  private readonly lines: readonly Line[];

  /** Without `wildcards`, `_` and `%` in the name of a schema stand for themselves. */
  constructor(
    lines: readonly string[],
    private readonly wildcards: boolean,
  ) {
    this.lines = lines.flatMap(parseLine);
  }

  /** Whether they certainly give one of `wanted`. */
  give(wanted: readonly string[], schema: string, table: string): boolean {
    const names = ({ privileges }: Line): boolean =>
      privileges.some((name) => name === 'ALL PRIVILEGES' || wanted.includes(name));
    const ofSchema: Line[] = [];
    let given = false;
    for (const line of this.lines) {
      if (line.revokes) {
        if (names(line) && line.schema?.toLowerCase() === schema.toLowerCase()) return false;
      } else if (line.schema === undefined || (line.schema === schema && line.table === table)) given ||= names(line);
      else if (line.table === undefined && this.matches(schema, line.schema)) ofSchema.push(line);
    }
    // Of several grants that match a schema, a server may use only one.
    return given || (ofSchema.length > 0 && ofSchema.every(names));
  }

  private matches(schema: string, pattern: string): boolean {
    return pattern === schema || (this.wildcards && matchesLike(schema, pattern));
  }
}

/** `user@host`, as CURRENT_USER() gives it, in the spelling of GRANT. */
export function quoteAccount(account: string): string {
  const at = account.lastIndexOf('@');
  return `${mysql.escape(account.slice(0, at))}@${mysql.escape(account.slice(at + 1))}`;
}

export const globalGrant = (privileges: string, account: string): string =>
  `GRANT ${privileges} ON *.* TO ${quoteAccount(account)};`;
