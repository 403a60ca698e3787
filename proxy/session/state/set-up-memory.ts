/** What servers have answered to the statements that drivers send on each new connection, so that none is asked again. */
import { LRUCache } from 'lru-cache';
import { isCarried, type Variables } from '../../backend/variables.js';
import type { Cluster } from '../../cluster/cluster.js';
import { Command } from '../../wire/constants.js';
import type { Link } from '../client/link.js';
import type { Warnings } from './diagnostics.js';
import { idOf } from './ids.js';
import { profileOf } from './profiles.js';
import type { SessionState } from './session-state.js';
import type { Statement } from './statement.js';
import type { Trackers } from './trackers.js';

/** A reply, and the session's state after it. */
export interface Remembered {
  /** As the client got it, with its headers. One character per byte. */
  readonly reply: string;
  readonly rowCount: number;
  /** Absent if it left these as they were. */
  readonly foundRows: number | undefined;
  readonly warnings: Warnings | undefined;
  readonly schema: string | undefined;
  readonly variables: Variables;
  readonly readOnly: boolean;
  readonly trackers: Trackers;
}

/** What an outcome is remembered by. */
export interface Occasion {
  readonly key: string;
  readonly lifetime: number;
}

/** Bounds for changes past the proxy that no counter shows: to a variable's limits; to defaults, zones or grant tables. */
const LIFETIME = 60_000;
const SHORT_LIFETIME = 1000;
const LONGEST_TEXT = 2048;

/** Variables that drivers ask for, and that nothing but a SET changes. */
const STEADY = new Set(
  `auto_increment_increment character_set_server collation_server default_storage_engine foreign_key_checks init_connect
  interactive_timeout license lower_case_table_names max_allowed_packet net_buffer_length net_write_timeout
  performance_schema query_cache_size query_cache_type socket sql_auto_is_null system_time_zone transaction_read_only
  tx_read_only version version_comment wait_timeout`.split(/\s+/),
);

/** For a session with no transaction and no pin. A change of schemas, grants or globals drops the catalogue. */
export function occasionOf(
  statement: Statement,
  state: SessionState,
  { classic, tracksState }: Link,
  cluster: Cluster,
): Occasion | undefined {
  const { traits, message, sequence, facts } = statement;
  const names = traits.setUpReads;
  if (names === undefined || statement.command !== Command.QUERY || message.length > LONGEST_TEXT) return undefined;
  const defaults = names.filter((name) => !isCarried(name, state.variables));
  if (!defaults.every((name) => STEADY.has(name))) return undefined;
  const { profile = profileOf(state, cluster.name), variables } = state.of(cluster.name) ?? {};
  const key = [
    ...[idOf(cluster), cluster.tracking.catalog.epoch, idOf(profile), idOf(variables ?? state.effective)],
    ...[idOf(state.variables), state.readOnly, state.trackers.key, classic, tracksState, sequence],
    statement.sql().toString('latin1'),
  ].join('\0');
  const shared = defaults.length > 0 || facts.convertsZones || facts.kind === 'use';
  return { key, lifetime: shared ? SHORT_LIFETIME : LIFETIME };
}

export class SetUpMemory {
  private readonly outcomes = new LRUCache<string, Remembered & { readonly until: number }>({
    maxSize: 16 << 20,
    sizeCalculation: ({ reply, warnings }, key) =>
      512 + key.length + reply.length + JSON.stringify(warnings ?? 0).length,
  });

  recall({ key }: Occasion, now: number): Remembered | undefined {
    const outcome = this.outcomes.get(key);
    return outcome && outcome.until > now ? outcome : undefined;
  }

  /** `askedAt` is when the statement came. */
  keep({ key, lifetime }: Occasion, outcome: Remembered, askedAt: number): void {
    this.outcomes.set(key, { ...outcome, until: askedAt + lifetime });
  }
}
