/** BEGIN, COMMIT, ROLLBACK and savepoints, as far as the proxy has to act on them itself. */
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal, type SqlError } from '../../wire/errors.js';
import { routeTo } from '../local/ask.js';
import { Job } from '../statement/job.js';
import { type Handled, type Handling, replyOk } from '../local/replies.js';
import { connectionLost } from '../refusals.js';
import { runQuietly } from '../statement/runner.js';
import { Transaction } from './transaction.js';

type Of<Type extends Control['type']> = Control & { type: Type };

/** BEGIN takes no connection: its first statement says which cluster and which server it is for. */
export function begin(job: Job, { access, snapshot }: Of<'begin'>): Handling {
  const { client } = job;
  const { transaction } = client;
  const native =
    snapshot || client.trackers.tracksTransactions || client.leases.anyPinned !== undefined || !job.route.anywhere;
  if (transaction === undefined && native) return 'forward';
  if (transaction !== undefined) {
    return commitImplicitly(job).then(() => {
      if (client.defaults.dialect.beginInherits) client.next = transaction.bequest;
      return begin(job, { type: 'begin', access, snapshot });
    });
  }
  new Transaction(client, true, access);
  return replyOk(job);
}

/** Ends the transaction as a statement that commits implicitly would. */
export async function commitImplicitly(job: Job): Promise<void> {
  const { transaction } = job.client;
  if (transaction?.members.length) {
    const commit = Job.of(job.client, 'COMMIT AND NO CHAIN NO RELEASE');
    const target = { cluster: transaction.members[0].seat.cluster, schema: undefined, renames: [] };
    await runQuietly(commit, { ...routeTo(target, 'transaction'), anywhere: true });
  } else {
    transaction?.close();
    await transaction?.dropReader();
  }
}

export function complete(job: Job, control: Of<'commit' | 'rollback'>): Handling {
  const { client } = job;
  const { transaction } = client;
  const type = client.effective.get('completion_type');
  const release = control.release ?? (type === 'RELEASE' && control.chain !== true);
  const chain = !release && (control.chain ?? type === 'CHAIN');
  job.last = release;
  const finish = (): Handling => {
    client.next = chain ? (transaction?.characteristics ?? client.next) : '';
    if (chain) new Transaction(client, true, transaction?.access);
    return replyOk(job);
  };
  if (transaction?.across) return endAcross(job, transaction, control.type).then(finish);
  if (transaction?.members.length) {
    // Wherever a hint or a variable points, this is where the transaction is.
    const target = {
      cluster: transaction.members[0].seat.cluster,
      schema: transaction.members[0].connection.schema,
      renames: [],
    };
    if (job.route.target.cluster !== target.cluster) job.route = { ...job.route, target, anywhere: true };
    return 'forward';
  }
  if (transaction === undefined && (client.leases.anyPinned || client.trackers.tracksTransactions)) return 'forward';
  transaction?.close();
  return transaction?.reader ? transaction.dropReader().then(finish) : finish();
}

async function endAcross(job: Job, transaction: Transaction, type: 'commit' | 'rollback'): Promise<void> {
  const { across, members } = transaction;
  await transaction.dropReader();
  const result = type === 'commit' ? await across?.commit() : await across?.rollback();
  if (result?.type === 'rolled_back') throw result.error;
  if (result?.type !== 'unknown') return;
  const error = connectionLost(members[0].server, 'COMMIT', new Error('its outcome is unknown'));
  job.client.host.terminate(error, 'silently');
  throw error;
}

/** Savepoints are kept in a list, so that a cluster which joins later gets them too. */
export async function savepoint(
  job: Job,
  control: Of<'savepoint' | 'rollback_to' | 'release_savepoint'>,
): Promise<Handled> {
  const { client } = job;
  const sql = Buffer.from(job.sql());
  const clusters = client.transaction?.members.map(({ seat }) => seat.cluster) ?? [];
  const routes = clusters.map((cluster) => ({
    ...job.route,
    target: { cluster, schema: undefined, renames: [] },
    anywhere: false,
  }));
  const wasProvisional = client.transaction?.provisional ?? true;
  for (const [i, route] of (routes.length > 0 ? routes : [job.route]).entries()) {
    await runQuietly(Job.of(client, sql), route).catch(async (error: SqlError) => {
      if (i === 0) throw error;
      await client.transaction?.across?.rollback();
      const message = `cluster "${route.target.cluster}" failed at the savepoint (${error.message}), so the transaction was rolled back everywhere. Run it again.`;
      throw new Refusal('savepoint_failed', message, { errno: Errno.XA_ROLLED_BACK, sqlState: '40000' });
    });
  }
  const { transaction } = client;
  if (transaction) {
    if (clusters.length === 1) transaction.provisional = wasProvisional;
    const name = control.name.toLowerCase();
    const { savepoints } = transaction;
    const at = savepoints.findIndex((each) => each.name === name);
    if (control.type === 'savepoint')
      transaction.savepoints = [...savepoints.filter((_, i) => i !== at), { name, sql }];
    else if (at >= 0) transaction.savepoints = savepoints.slice(0, control.type === 'rollback_to' ? at + 1 : at);
  }
  return replyOk(job);
}
