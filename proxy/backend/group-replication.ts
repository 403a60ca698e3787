/** MySQL's Group Replication. All members share the group's GTIDs, which each writer takes in blocks. */
import { Errno, SqlError } from '../wire/errors.js';
import { COMMIT } from './completion.js';
import type { Control, Row, Shown } from './control.js';
import { JOINING, type Membership, type Product, readStart, type Trouble } from './membership.js';
import type { Head } from './positions.js';
import { GtidSet } from './replication-mysql.js';
import { replicationOf } from './replication.js';

export const GROUP_VARIABLES = ['group_replication_group_name'];
export const MEMBERS_TABLE = 'performance_schema.replication_group_members';

async function catchUp(control: Control, timeout?: number): Promise<void> {
  try {
    await control.query("SET SESSION group_replication_consistency = 'BEFORE'");
  } catch (error) {
    // Before 8.0.14 there is no way to ask.
    if (error instanceof SqlError && error.errno === Errno.UNKNOWN_VARIABLE) return;
    throw error;
  }
  await control.query('START TRANSACTION READ ONLY', timeout);
  await control.query(COMMIT);
}

async function head(control: Control): Promise<Head> {
  const own = await replicationOf(control.identity).head(control);
  return own.position instanceof GtidSet ? { ...own, position: own.position.inBlocks() } : own;
}

export const GROUP_REPLICATION: Product = { name: 'Group Replication', catchUp, head };

export const isGroupMember = (variables: Shown): boolean => Boolean(variables.group_replication_group_name);

/** Absent if the account may not look. */
export async function readMembers(control: Control): Promise<Row[] | undefined> {
  try {
    return await control.query(`SELECT * FROM ${MEMBERS_TABLE}`);
  } catch (error) {
    if (error instanceof SqlError && error.errno === Errno.TABLE_DENIED) return undefined;
    throw error;
  }
}

type State = Pick<Membership, 'trouble' | 'stopped'>;

const STOPPED: Trouble = {
  cause: 'it is not in its group',
  cure: 'run START GROUP_REPLICATION on it, or clear its group_replication_group_name',
};
const EXPELLED: Trouble = {
  cause: 'it has been expelled, or has failed',
  cure: 'mend what its error log names, then run STOP GROUP_REPLICATION and START GROUP_REPLICATION on it',
};
const MINORITY: Trouble = {
  cause: 'it cannot reach a majority of its group',
  cure: 'restore its link to the others, or set group_replication_force_members if most are lost for good',
};
const NOT_ONLINE: Trouble = {
  cause: 'it is not online in a majority of its group',
  cure: 'restore its link to the others, or if it has left the group, run START GROUP_REPLICATION on it',
};

function stateIn(members: readonly Row[], uuid: string | undefined): State {
  const own = members.find((member) => member.MEMBER_ID === uuid)?.MEMBER_STATE ?? 'OFFLINE';
  if (own === 'OFFLINE') return { trouble: STOPPED, stopped: true };
  if (own !== 'ONLINE') return { trouble: own === 'RECOVERING' ? JOINING : EXPELLED, stopped: false };
  const reachable = members.filter((member) => member.MEMBER_STATE !== 'UNREACHABLE').length;
  return { trouble: reachable * 2 > members.length ? undefined : MINORITY, stopped: false };
}

/** This function needs no privilege, and answers only on a member that is online and has a majority. */
async function guessState(control: Control): Promise<State> {
  try {
    await control.query('SELECT group_replication_get_communication_protocol()');
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    if (error.errno === Errno.FUNCTION_REFUSED) return { trouble: NOT_ONLINE, stopped: true };
  }
  return { trouble: undefined, stopped: false };
}

export async function readGroupMember(control: Control, variables: Shown): Promise<Membership> {
  const group = variables.group_replication_group_name ?? '';
  const members = await readMembers(control);
  const history = await replicationOf(control.identity).history(control);
  return {
    product: GROUP_REPLICATION,
    group,
    ...(members ? stateIn(members, variables.server_uuid) : await guessState(control)),
    desynced: false,
    part: undefined,
    applied: history.get(group.toLowerCase()) ?? 0n,
    startedAt: await readStart(control),
  };
}
