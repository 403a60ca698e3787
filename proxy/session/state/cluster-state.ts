/** What a session has for each cluster that it uses. */
import type { Defaults, Profile } from '../../backend/contracts.js';
import type { Dialect } from '../../backend/dialect.js';
import type { Value, Variables } from '../../backend/variables.js';
import type { Server } from '../../cluster/server.js';
import type { LexMode } from '../../sql/facts.js';
import { type ClientOptions, profileOf } from './profiles.js';

/** Where a session may have seen commits that were still under way. Those are known by their serial numbers. */
export interface Sighting {
  /** The server that it read last, and the newest commit then. */
  readonly server: Server;
  readonly serial: number;
  /** The newest commit when it last read on any other. */
  readonly elsewhere: number;
}

export class ClusterState {
  profile: Profile;
  /** The cluster's default system variables, once known. */
  defaults: Variables | undefined = undefined;
  /** Those, with what the client has set. */
  variables: Variables | undefined = undefined;
  /** The mark of the client's own latest write. */
  mark = 0;
  /** The GTID of that write. */
  lastGtid = '';
  sighting: Sighting | undefined = undefined;
  private inAutocommit: Variables | undefined = undefined;
  /** Values of the client's that the cluster has refused. */
  private omitted: Map<string, Value | undefined> | undefined = undefined;

  constructor(
    readonly name: string,
    options: ClientOptions,
  ) {
    this.profile = profileOf(options, name);
  }

  /** Its variables, but with autocommit on. */
  get standaloneVariables(): Variables | undefined {
    return (this.inAutocommit ??= this.variables?.with([['autocommit', '1']]));
  }

  setProfile(options: ClientOptions, role = this.profile.role): void {
    this.profile = profileOf(options, this.name, role);
  }

  noteWrite(mark: number): void {
    this.mark = mark;
  }

  /** `current` if the server had all that the primary had when the read began, and so all that was seen elsewhere. */
  noteSighting(server: Server, serial: number, current: boolean): void {
    const last = current ? undefined : this.sighting;
    this.sighting = { server, serial, elsewhere: (last?.server === server ? last.elsewhere : last?.serial) ?? 0 };
  }

  /** After a reset, what the connection has written and seen is still its own. */
  follow({ mark, sighting }: ClusterState): void {
    this.mark = mark;
    this.sighting = sighting;
  }

  noteGtid(gtid: string): void {
    this.lastGtid = gtid;
  }

  /** Takes on a cluster's defaults, except where they would make it read the client's bytes in another way. */
  adopt(defaults: Defaults, home: Defaults, own: Variables): void {
    const carried = ['autocommit', 'completion_type', 'character_set_results'];
    const differs = (name: string): boolean => defaults.variables.get(name) !== home.variables.get(name);
    if (differs('character_set_client')) carried.push('character_set_client', 'collation_connection');
    if (modeOf(defaults.variables, home) !== modeOf(home.variables, home)) carried.push('sql_mode');
    const changes = carried.filter(differs).map((name) => [name, home.variables.get(name)] as const);
    this.defaults = changes.length > 0 ? defaults.variables.with(changes) : defaults.variables;
    this.setVariables(own);
  }

  setVariables(own: Variables): void {
    const { omitted, defaults } = this;
    for (const [name, value] of omitted ?? []) if (own.get(name) !== value) omitted?.delete(name);
    const taken = omitted ? own.with([...omitted.keys()].map((name) => [name, undefined])) : own;
    this.variables = defaults && taken.over(defaults);
    this.inAutocommit = undefined;
  }

  /** Does without one of the client's `own` settings, until it gets another value. */
  omit(name: string, own: Variables): void {
    (this.omitted ??= new Map()).set(name, own.get(name));
    this.setVariables(own);
  }
}

const modes = new WeakMap<Variables, { dialect: Dialect; mode: LexMode }>();

export function modeOf(variables: Variables, { dialect }: Defaults): LexMode {
  const known = modes.get(variables);
  if (known?.dialect === dialect) return known.mode;
  const mode = dialect.lexMode(variables.get('sql_mode') ?? '', variables.get('character_set_client') ?? 'utf8mb4');
  modes.set(variables, { dialect, mode });
  return mode;
}
