/** The tables of SHOW SHUNT. */
import type { ServerSnapshot, Snapshot } from '../../telemetry/snapshot.js';
import { Errno, Refusal } from '../../wire/errors.js';

type Cell = string | number | null;

export interface Table {
  columns: string[];
  rows: Cell[][];
}

function table<T>(items: T[], columns: Record<string, (item: T) => Cell | undefined>): Table {
  const cells = Object.values(columns);
  return { columns: Object.keys(columns), rows: items.map((item) => cells.map((cell) => cell(item) ?? null)) };
}

function thousandths(value: number): number {
  return Math.round(value * 1000) / 1000;
}

function serversOf({ clusters }: Snapshot): (ServerSnapshot & { cluster: string })[] {
  return clusters.flatMap(({ name, servers }) => servers.map((server) => ({ ...server, cluster: name })));
}

function servers(snapshot: Snapshot): Table {
  return table(serversOf(snapshot), {
    cluster: (server) => server.cluster,
    server: (server) => server.name,
    role: (server) => server.role,
    state: (server) => server.state,
    lag_ms: (server) => (server.lag === null ? null : Math.round(server.lag)),
    weight: (server) => server.weight,
    group: (server) => server.group,
    version: (server) => server.version,
    detail: (server) => server.detail,
  });
}

function pools(snapshot: Snapshot): Table {
  return table(serversOf(snapshot), {
    cluster: (server) => server.cluster,
    server: (server) => server.name,
    busy: ({ pool }) => pool.busy,
    idle: ({ pool }) => pool.idle,
    waiting: ({ pool }) => pool.waiting,
    max: ({ pool }) => pool.max,
  });
}

function clients(snapshot: Snapshot): Table {
  const oldestFirst = snapshot.clients.toSorted((a, b) => a.connectedAt - b.connectedAt);
  return table(oldestFirst, {
    id: (client) => client.id,
    user: (client) => client.user,
    address: (client) => client.address,
    schema: (client) => client.schema,
    state: (client) => client.state,
    in_transaction: (client) => Number(client.inTransaction),
    pinned_by: (client) => client.pins.join(', ') || null,
    server: (client) => client.server,
    connected_seconds: (client) => Math.max(0, Math.floor((snapshot.at - client.connectedAt) / 1000)),
    statements: (client) => client.statements,
  });
}

function queries({ shapes }: Snapshot): Table {
  const runs = shapes.flatMap(({ text, routes }) => routes.map((route) => ({ ...route, text })));
  runs.sort((a, b) => b.ms - a.ms);
  return table(runs, {
    shape: (run) => run.text,
    role: (run) => run.role,
    reason: (run) => run.reason,
    count: (run) => run.count,
    total_ms: (run) => thousandths(run.ms),
    mean_ms: (run) => thousandths(run.ms / run.count),
    max_ms: (run) => thousandths(run.maxMs),
    rows: (run) => run.rows,
    errors: (run) => run.errors,
    reads: (run) => run.reads,
  });
}

const SUBJECTS = new Map(Object.entries({ servers, clients, pools, queries }));

export function showShunt(subject: string, snapshot: Snapshot): Table {
  const show = SUBJECTS.get(subject);
  if (show) return show(snapshot);
  throw new Refusal('unknown_subject', 'SHOW SHUNT takes SERVERS, CLIENTS, POOLS or QUERIES', {
    errno: Errno.SYNTAX,
    sqlState: '42000',
  });
}
