/** Galera, as in MariaDB and Percona XtraDB Cluster. Each node numbers its own GTIDs, so they say nothing of another. */
import type { Control, Shown } from './control.js';
import { JOINING, type Membership, type Product, readStart, type Trouble } from './membership.js';
import type { Head } from './positions.js';
import { replicationOf } from './replication.js';

export const GALERA_VARIABLES = [
  'wsrep_on',
  'wsrep_provider',
  'wsrep_reject_queries',
  'wsrep_auto_increment_control',
  'pxc_maint_mode',
];

/** Values of `wsrep_local_state`. A donor goes on serving, though it may fall behind. */
const [DONOR, SYNCED] = ['2', '4'];

const causal = new WeakSet<Control>();

/** With `wsrep_sync_wait`, a SELECT first waits for the cluster's last commit, and fails without quorum. */
async function catchUp(control: Control, timeout?: number): Promise<void> {
  if (!causal.has(control)) await control.query('SET SESSION wsrep_sync_wait = 1, wsrep_dirty_reads = 0');
  causal.add(control);
  await control.query('SELECT 1', timeout);
}

async function head(control: Control): Promise<Head> {
  await catchUp(control);
  const own = await replicationOf(control.identity).head(control);
  // A position that leaves out what was written on other nodes would vouch for too much.
  const logsAll = own.position && (await control.value('SELECT @@global.log_slave_updates')) === '1';
  return logsAll ? own : { writable: own.writable, position: undefined };
}

export const GALERA: Product = { name: 'Galera', catchUp, head };

export const isGaleraNode = ({ wsrep_on, wsrep_provider = 'none' }: Shown): boolean =>
  wsrep_on !== 'OFF' && wsrep_provider !== 'none' && wsrep_provider !== '';

const NO_QUORUM: Trouble = {
  cause: 'it has no quorum',
  cure: 'restore its link to the other nodes, or bootstrap the cluster if most are lost',
};

const turnedOff = (name: string, usual: string): Trouble => ({
  cause: `it has ${name} set`,
  cure: `SET GLOBAL ${name} = ${usual};`,
});

function troubleOf(
  status: Shown,
  { wsrep_reject_queries = 'NONE', pxc_maint_mode = 'DISABLED' }: Shown,
): Trouble | undefined {
  if (status.wsrep_cluster_status !== 'Primary') return NO_QUORUM;
  if (status.wsrep_ready !== 'ON' || ![DONOR, SYNCED].includes(status.wsrep_local_state ?? '')) return JOINING;
  if (wsrep_reject_queries !== 'NONE') return turnedOff('wsrep_reject_queries', 'NONE');
  return pxc_maint_mode === 'DISABLED' ? undefined : turnedOff('pxc_maint_mode', 'DISABLED');
}

export async function readGalera(control: Control, variables: Shown): Promise<Membership> {
  const status = await control.status([
    'wsrep_cluster_conf_id',
    'wsrep_cluster_size',
    'wsrep_cluster_state_uuid',
    'wsrep_cluster_status',
    'wsrep_incoming_addresses',
    'wsrep_last_committed',
    'wsrep_local_state',
    'wsrep_ready',
  ]);
  const trouble = troubleOf(status, variables);
  return {
    product: GALERA,
    group: status.wsrep_cluster_state_uuid ?? '',
    trouble,
    stopped: false,
    assignsIds: variables.wsrep_auto_increment_control === 'ON',
    desynced: status.wsrep_local_state === DONOR,
    part: {
      id: [status.wsrep_cluster_conf_id, status.wsrep_cluster_size, status.wsrep_incoming_addresses].join(),
      size: Number(status.wsrep_cluster_size),
    },
    applied: BigInt(status.wsrep_last_committed || 0),
    startedAt: trouble ? Infinity : await readStart(control),
  };
}
