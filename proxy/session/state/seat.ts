/** A client's standing in one cluster. */
import type { Profile } from '../../backend/contracts.js';
import type { Dialect } from '../../backend/dialect.js';
import type { Defaults } from '../../backend/prime.js';
import type { Variables } from '../../backend/variables.js';
import type { LexMode } from '../../sql/facts.js';
import { lexMode } from '../../sql/mode.js';

export class Seat {
  /** The cluster's defaults, once known. */
  base: Variables | undefined;
  /** Those, with what the client has set. */
  variables: Variables | undefined;
  role: string | undefined;
  /** The mark of the client's own latest write. */
  mark = 0;

  constructor(
    readonly cluster: string,
    public profile: Profile,
  ) {}

  /** Takes on a cluster's defaults, except where they would make it read the client's bytes in another way. */
  settle(defaults: Defaults, home: Defaults, own: Variables): void {
    const carried = ['autocommit', 'completion_type', 'character_set_results'];
    const differs = (name: string): boolean => defaults.variables.get(name) !== home.variables.get(name);
    if (differs('character_set_client')) carried.push('character_set_client', 'collation_connection');
    if (modeOf(defaults.variables, home) !== modeOf(home.variables, home)) carried.push('sql_mode');
    const changes = carried.filter(differs).map((name) => [name, home.variables.get(name)] as const);
    this.base = changes.length > 0 ? defaults.variables.with(changes) : defaults.variables;
    this.variables = own.over(this.base);
  }
}

const modes = new WeakMap<Variables, { dialect: Dialect; mode: LexMode }>();

export function modeOf(variables: Variables, { dialect }: Defaults): LexMode {
  const known = modes.get(variables);
  if (known?.dialect === dialect) return known.mode;
  const mode = lexMode({
    sqlMode: variables.get('sql_mode') ?? '',
    charset: variables.get('character_set_client') ?? 'utf8mb4',
    mariadb: dialect.mariadb,
    version: dialect.version,
  });
  modes.set(variables, { dialect, mode });
  return mode;
}
