/** Why the writes to a table hold back the reads of all tables, and what would cure that. */
import mysql from 'mysql2';
import { quoteAccount } from '../backend/grants.js';
import type { WideWrite } from '../telemetry/snapshot.js';
import type { Name } from './entries.js';

export type Cause =
  | { readonly type: 'definition_hidden' | 'triggers_hidden'; readonly account: string }
  | { readonly type: 'body_hidden'; readonly account: string; readonly trigger: string }
  | { readonly type: 'trigger_routine'; readonly trigger: string }
  | { readonly type: 'view_routine' }
  | { readonly type: 'engine'; readonly engine: string };

export interface Obstacle {
  /** The table that the statement writes, and the one at fault, which a view or a trigger may lead to. */
  readonly written: Name;
  readonly at: Name;
  readonly cause: Cause;
}

const show = ({ schema, name }: Name): string => `${schema}.${name}`;

const grantOn = (schema: string, privileges: string, account: string): string =>
  `GRANT ${privileges} ON ${mysql.escapeId(schema, true)}.* TO ${quoteAccount(account)};`;

export function describeObstacle({ written, at, cause }: Obstacle): WideWrite {
  const [table, culprit] = [show(written), show(at)];
  switch (cause.type) {
    case 'definition_hidden': {
      const cure = grantOn(at.schema, 'SELECT, SHOW VIEW, TRIGGER', cause.account);
      return { table, why: `${cause.account} may not see the definition of ${culprit}`, cure };
    }
    case 'triggers_hidden': {
      const cure = grantOn(at.schema, 'TRIGGER', cause.account);
      return { table, why: `${cause.account} may not see whether ${culprit} has triggers`, cure };
    }
    case 'body_hidden': {
      const cure = grantOn(at.schema, 'TRIGGER', cause.account);
      return { table, why: `${cause.account} may not read the trigger ${cause.trigger} of ${culprit}`, cure };
    }
    case 'trigger_routine': {
      const why = `the trigger ${cause.trigger} of ${culprit} runs a routine, which may write any table`;
      return { table, why, cure: "write the routine's statements into the trigger" };
    }
    case 'view_routine': {
      const why = `the view ${culprit} calls a stored function or depends on its connection`;
      return { table, why, cure: "name the view's tables in its place" };
    }
    case 'engine': {
      const why = `${culprit} has the engine ${cause.engine}, whose rows may be those of other tables`;
      return { table, why, cure: 'write to those tables directly' };
    }
  }
}
