/** The tables of SHOW SHUNT. A new column goes at the end of its table. */
import type { LexMode } from '../../sql/facts.js';
import { withTokens } from '../../sql/tokens.js';
import { holdersAmong, isWaiting } from '../../telemetry/holders.js';
import type { ClientSnapshot, ServerSnapshot, Snapshot, Use } from '../../telemetry/snapshot.js';
import { Errno, Refusal } from '../../wire/errors.js';
import { type Cell, readFilter } from './show-filter.js';

export interface Table {
  columns: string[];
  rows: (readonly Cell[])[];
}

interface Subject {
  columns: string[];
  /** The column that a bare LIKE is matched with. */
  like: string;
  rowsOf(snapshot: Snapshot): Cell[][];
}

function subject<T>(
  itemsOf: (snapshot: Snapshot) => T[],
  like: string,
  columns: Record<string, (item: T, snapshot: Snapshot) => Cell | undefined>,
): Subject {
  const cells = Object.values(columns);
  return {
    columns: Object.keys(columns),
    like,
    rowsOf: (snapshot) => itemsOf(snapshot).map((item) => cells.map((cell) => cell(item, snapshot) ?? null)),
  };
}

const thousandths = (value: number): number => Math.round(value * 1000) / 1000;
/** To a tenth, which is how exact the pools' clocks are. */
const seconds = (ms: number | undefined): number | null => (ms === undefined ? null : Math.round(ms / 100) / 10);
const secondsSince = (time: number, { at }: Snapshot): number => Math.max(0, Math.floor((at - time) / 1000));

function serversOf({ clusters }: Snapshot): (ServerSnapshot & { cluster: string })[] {
  return clusters.flatMap(({ name, servers }) => servers.map((server) => ({ ...server, cluster: name })));
}

const servers = subject(serversOf, 'server', {
  cluster: (server) => server.cluster,
  server: (server) => server.name,
  role: (server) => server.role,
  state: (server) => server.state,
  lag_ms: (server) => (server.lag === null ? null : Math.round(server.lag)),
  weight: (server) => server.weight,
  group: (server) => server.group,
  version: (server) => server.version,
  detail: (server) => server.detail,
  state_seconds: (server, snapshot) => secondsSince(server.since, snapshot),
});

const pools = subject(serversOf, 'server', {
  cluster: (server) => server.cluster,
  server: (server) => server.name,
  busy: ({ pool }) => pool.busy,
  idle: ({ pool }) => pool.idle,
  waiting: ({ pool }) => pool.waiting,
  max: ({ pool }) => pool.max,
});

const longestUse = ({ uses }: ClientSnapshot): number => uses.at(0)?.ms ?? -1;
const longestHeld = ({ uses }: ClientSnapshot): Use | undefined => uses.find((use) => !isWaiting(use));

function clientsOf({ clients }: Snapshot): ClientSnapshot[] {
  return clients.toSorted((a, b) => longestUse(b) - longestUse(a) || a.connectedAt - b.connectedAt);
}

const clients = subject(clientsOf, 'user', {
  id: (client) => client.id,
  user: (client) => client.user,
  address: (client) => client.address,
  schema: (client) => client.schema,
  state: (client) => client.state,
  in_transaction: (client) => Number(client.inTransaction),
  pinned_by: (client) => client.pins.join(', ') || null,
  server: (client) => client.server,
  connected_seconds: (client, snapshot) => secondsSince(client.connectedAt, snapshot),
  statements: (client) => client.statements,
  port: (client) => client.port,
  program: (client) => client.program,
  thread_id: ({ uses, server }) => uses.find((use) => use.server === server)?.thread,
  held_seconds: (client) => seconds(longestHeld(client)?.ms),
  waiting_seconds: ({ uses }) => seconds(uses.find(isWaiting)?.ms),
  idle_seconds: (client) => seconds(client.idleMs),
  shape: (client) => client.shape,
});

const holders = subject(({ clients: all }) => holdersAmong(all), 'user', {
  id: (holder) => holder.id,
  user: (holder) => holder.user,
  address: (holder) => holder.address,
  port: (holder) => holder.port,
  program: (holder) => holder.program,
  state: (holder) => (holder.left ? 'left' : holder.state),
  cause: (holder) => holder.pins.join(', ') || holder.cause,
  seconds: (holder) => seconds(holder.ms),
  idle_seconds: (holder) => seconds(holder.idleMs),
  cluster: (holder) => holder.cluster,
  server: (holder) => holder.server,
  thread_id: (holder) => holder.thread,
  shape: (holder) => holder.shape,
});

const queries = subject(
  ({ shapes }) =>
    shapes.flatMap(({ text, routes }) => routes.map((route) => ({ ...route, text }))).sort((a, b) => b.ms - a.ms),
  'shape',
  {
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
  },
);

const SUBJECTS = new Map(Object.entries({ holders, servers, clients, pools, queries }));

/** Reads the statement, whose subject is `name`, and gives the function that answers it. Throws a Refusal. */
export function readShowShunt(name: string, sql: Buffer, mode: LexMode): (snapshot: Snapshot) => Table {
  const shown = SUBJECTS.get(name);
  if (shown === undefined) {
    throw new Refusal('unknown_subject', 'SHOW SHUNT takes HOLDERS, SERVERS, CLIENTS, POOLS or QUERIES', {
      errno: Errno.SYNTAX,
      sqlState: '42000',
    });
  }
  const { columns, like } = shown;
  const filter = withTokens(sql, sql.length, mode, (tokens) =>
    readFilter(tokens, tokens.find(0, tokens.count, 'shunt') + 2, columns, like),
  );
  return (snapshot) => ({ columns, rows: filter(shown.rowsOf(snapshot)) });
}
