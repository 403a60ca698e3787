/** The first look at a statement: it is routed, and then refused, answered by the proxy, or passed on. */
import { controlOf } from '../../sql/details.js';
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal } from '../../wire/errors.js';
import { begin, complete, savepoint } from '../transaction/completion.js';
import { warningRows } from '../state/diagnostics.js';
import { explainRoute } from '../local/explain-route.js';
import { guardAtomicCommit, guardKill, guardReadOnly } from './guards.js';
import type { Job } from './job.js';
import { kill } from '../local/kill.js';
import { noteLocalReply } from '../state/learn.js';
import { Left } from '../state/left.js';
import { type Handled, type Handling, replyRows } from '../local/replies.js';
import { onEveryShard, showDatabases, useSchema } from '../local/schemas.js';
import { showShunt } from '../local/show-shunt.js';

/** Throws, or rejects with, the error for the client. */
export function intercept(job: Job): Handling {
  const { client, traits, facts } = job;
  const { context } = client;
  const control = traits.controlled ? controlOf(job.shape, job.sql(), job.view.mode) : undefined;
  if (control?.type === 'explain_route') return explainRoute(job, control.statement);
  if (control?.type === 'show_shunt') return showState(job, control.subject);
  if (client.user.read_only && !traits.read) guardReadOnly(job);
  const route = context.router.route(job, job.view);
  if (route.type === 'refused') throw route.refusal;
  if (route.type === 'every_shard') return onEveryShard(job, route.targets);
  job.route = route;
  if (client.explained !== undefined && route.role === 'replica' && facts.tables.length > 0) {
    if (route.reason === 'read' && client.explained.endsWith(job.shape.text)) job.primaryOnly = 'explained';
    client.explained = undefined;
  }
  if (traits.controlled) guardKill(job);
  if (facts.kind === 'diagnostics' && !traits.batch) job.detached = true;
  if (context.severalClusters && control?.type !== 'use') guardAtomicCommit(job);
  return control === undefined ? 'forward' : act(job, control);
}

function act(job: Job, control: Control): Handling {
  const { context, transaction } = job.client;
  const scattered = context.severalClusters || Object.keys(context.settings.shards).length > 0;
  switch (control.type) {
    case 'begin':
      return begin(job, control);
    case 'commit':
    case 'rollback':
      return complete(job, control);
    case 'savepoint':
    case 'rollback_to':
    case 'release_savepoint':
      return context.severalClusters && (transaction || !job.client.autocommit) ? savepoint(job, control) : 'forward';
    case 'use':
      return useSchema(job, control.schema);
    case 'kill':
      return kill(job, control);
    case 'show_warnings':
      return showWarnings(job, control);
    case 'show_databases':
      return scattered && job.hints?.cluster === undefined ? showDatabases(job, control.like) : 'forward';
    default:
      return 'forward';
  }
}

/** Warnings that are still on their connection, or that a server can make again, are shown by the server. */
function showWarnings(job: Job, control: Control & { type: 'show_warnings' }): Handling {
  const { client } = job;
  const holder = client.leases.having(Left.WARNINGS);
  if (holder && !(holder.state === 'resting' && !job.executes && !client.warningsRemade && holder.inStep)) {
    // Whatever the connection would have to do first would overwrite them.
    return holder.saveAside(0).then(() => showWarnings(job, control));
  }
  const { columns } = client.warnings;
  if (holder || columns === undefined || client.lost & Left.WARNINGS) return 'forward';
  noteLocalReply(client, -1, false);
  const definitions = columns.map((column) => Buffer.from(column, 'latin1'));
  client.host.link.sendResult(
    job.sequence,
    definitions,
    warningRows(client.warnings, control, job.executes),
    client.status,
  );
  return 'answered';
}

async function showState(job: Job, subject: string): Promise<Handled> {
  const { user, context } = job.client;
  if (!user.admin) {
    const message = `SHOW SHUNT is for admins. Set admin: true for user "${user.name}" in the file.`;
    throw new Refusal('not_admin', message, { errno: Errno.NEEDS_PRIVILEGE, sqlState: '42000' });
  }
  const { columns, rows } = showShunt(subject, await context.peers.snapshot());
  return replyRows(job, columns, rows);
}
