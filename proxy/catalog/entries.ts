/** What the catalogue knows of one name. */
import type { Definition, TriggerBody } from '../sql/definitions.js';

export interface Name {
  readonly schema: string;
  readonly name: string;
}

/** A table that is always `unknown`, as is any in its schema. */
export const NOWHERE: Name = { schema: '', name: '' };

/** The server would not tell this account, as CURRENT_USER() gives it; absent if it failed for another cause. */
export interface Hidden {
  readonly type: 'hidden';
  readonly account: string | undefined;
}

/** A table that does not exist or is temporary; or, if `provisional`, was seen only on a replica which may lack DDL. */
interface Unknown {
  readonly type: 'unknown';
  readonly transactional?: boolean;
  readonly cascades?: Extract<Definition, { type: 'table' }>['cascades'];
}

export type Relation = (Definition | Hidden | Unknown) & { readonly provisional?: true };

export interface Trigger {
  readonly name: string;
  /** A bit of `RowEvent`. */
  readonly event: number;
  readonly body: ({ readonly type: 'read' } & TriggerBody) | Hidden | { readonly type: 'routine' };
}

/** All of a table's triggers, if the account is one that sees them. */
export type Triggers = { readonly type: 'listed'; readonly all: readonly Trigger[] } | Hidden;

export interface Source {
  relation(name: Name): Relation | undefined;
  triggers(name: Name): Triggers | undefined;
}

/** One text for all the spellings that a server may take for one table. Two tables that share it only share marks. */
export const tableId = ({ schema, name }: Name): string => foldName(`${schema}.${name}`);

/** Without case and accents. */
export function foldName(name: string): string {
  const lower = name.toLowerCase();
  return /^[ -~]*$/.test(lower) ? lower : lower.normalize('NFKD').replace(/\p{M}/gu, '').toUpperCase().toLowerCase();
}
