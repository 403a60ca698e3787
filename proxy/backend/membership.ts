/** What a server says of the Galera cluster or replication group that it belongs to. */
import type { Control } from './control.js';
import type { Head } from './positions.js';

/** What differs between the two kinds of group. */
export interface Product {
  readonly name: 'Galera' | 'Group Replication';
  /** Resolves once the member has applied all that any member had committed before the call. */
  catchUp(control: Control, timeout?: number): Promise<void>;
  /** As `Replication.head`. */
  head(control: Control): Promise<Head>;
}

/** Why a member is not a working part of its group. */
export interface Trouble {
  readonly cause: string;
  readonly cure: string;
}

export const JOINING: Trouble = {
  cause: 'it is still joining',
  cure: 'wait until it has caught up; if it does not, see its error log',
};

export const spellTrouble = ({ cause, cure }: Trouble): string => `${cause}: ${cure}`;

export interface Membership {
  readonly product: Product;
  /** The same for all members. */
  readonly group: string;
  readonly trouble: Trouble | undefined;
  /** It is set up for the group, and is not trying to be in it. */
  readonly stopped: boolean;
  /** It has been let fall behind, as for a backup. */
  readonly desynced: boolean;
  /** It gives every statement its own `auto_increment_increment` and offset, whatever the session has set. */
  readonly assignsIds?: boolean;
  /** The members that it counts, itself included, where a group can be split into parts that all work. */
  readonly part: { readonly id: string; readonly size: number } | undefined;
  /** Grows with each of the group's transactions that it has applied, alike on all members. */
  readonly applied: bigint;
  /** When the server started, in seconds by its own clock. */
  readonly startedAt: number;
}

const starts = new WeakMap<Control, number>();

/** Every proxy must get the same number, so the uptime is read within one second of the server's clock. */
export async function readStart(control: Control): Promise<number> {
  const now = async (): Promise<number> => Number(await control.value('SELECT UNIX_TIMESTAMP()'));
  for (let left = 3; !starts.has(control); left--) {
    const before = await now();
    const { Uptime } = await control.status(['Uptime']);
    if (before === (await now()) || left === 0) starts.set(control, before - Number(Uptime));
  }
  return starts.get(control) ?? 0;
}
