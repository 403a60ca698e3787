/** Says of each statement of a script what its targets are sent, or refuses it. */
import type { Settings, ShardedSchema } from '../../../config/settings.js';
import { controlOf } from '../../sql/control.js';
import type { Facts } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { ScriptFault, type ScriptStatement } from '../../sql/script.js';
import { withTokens } from '../../sql/tokens.js';
import { Refusal } from '../../wire/errors.js';
import { type Parts, ShardSteps } from './shards.js';
import type { Target } from './targets.js';

export interface Step extends ScriptStatement {
  readonly facts: Facts;
  /** On a sharded schema. Any other target is sent the statement as it is. */
  readonly parts?: Parts;
  /** The schema that it selects or creates, as the script names it. */
  readonly uses?: string;
  readonly creates?: string;
}

/** One for each reading of a script. It serves all shards of one schema, or all targets that are no shards. */
export class Steps {
  private readonly shards: ShardSteps | undefined;

  constructor(
    private readonly settings: Settings,
    sharded: ShardedSchema | undefined,
  ) {
    this.shards = sharded && new ShardSteps(settings, sharded);
  }

  /** Throws a ScriptFault. */
  read(statement: ScriptStatement): Step {
    try {
      return this.describe(statement);
    } catch (error) {
      throw error instanceof Refusal ? new ScriptFault(statement.at.line, withoutPrefix(error)) : error;
    }
  }

  private describe(statement: ScriptStatement): Step {
    const { sql, mode, at } = statement;
    const scanned = scan(sql, 0, sql.length, mode);
    const { facts } = scanned.shape;
    const refuse = (message: string): never => {
      throw new ScriptFault(at.line, message);
    };
    const control = facts.kind === 'use' ? controlOf(scanned.shape, sql, mode) : undefined;
    const uses = control?.type === 'use' ? control.schema : undefined;
    if (facts.kinds.includes('use') && uses === undefined)
      refuse('USE must be a statement of its own, with one name. Quote the name in backticks, and end it there.');
    if (facts.kind === 'load' && loadsLocalFile(statement))
      refuse("LOAD DATA LOCAL reads a client's file. Write the rows as INSERTs, or load them with the mysql client.");
    const creates = facts.changesCatalog && createsSchema(statement) ? facts.schemas[0] : undefined;
    if (this.shards) return { ...statement, facts, uses, creates, parts: this.shards.place(statement, scanned) };
    const sharded = facts.schemas.find((name) => Object.hasOwn(this.settings.shards, name));
    if (sharded !== undefined && !facts.changesAccounts)
      refuse(`${sharded} is a sharded schema. Put its statements in a script of their own, for --schema ${sharded}.`);
    return { ...statement, facts, uses, creates };
  }
}

export const withoutPrefix = ({ message }: Refusal): string => message.replace(/^Shunt: /, '');

/** The name by which a script knows its target's schema. */
export const schemaInScript = ({ schema, shard }: Target): string | undefined => shard?.sharded.name ?? schema;

/** Throws a ScriptFault for a statement that only a whole cluster may be sent. */
export function guardSchema({ uses, facts, at }: Step, target: Target): void {
  const own = schemaInScript(target);
  if (own === undefined) return;
  if (uses !== undefined && uses !== own) {
    const cure = 'Remove it, dump without --databases, or run the script with --cluster alone.';
    throw new ScriptFault(at.line, `USE ${uses} would leave ${own}. ${cure}`);
  }
  if (facts.settings.includes('sql_log_bin')) {
    const cure = 'Remove it, or dump with --set-gtid-purged=OFF.';
    throw new ScriptFault(at.line, `sql_log_bin would keep the changes from the replicas. ${cure}`);
  }
}

const loadsLocalFile = ({ sql, mode }: ScriptStatement): boolean =>
  withTokens(sql, sql.length, mode, (tokens) => tokens.at(tokens.find(0, tokens.count, 'infile') - 1) === 'local');

const createsSchema = ({ sql, mode }: ScriptStatement): boolean =>
  withTokens(
    sql,
    sql.length,
    mode,
    (tokens) =>
      tokens.at(0) === 'create' && ['database', 'schema'].includes(tokens.at(tokens.skip(1, 'or', 'replace'))),
  );
