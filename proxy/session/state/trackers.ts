/** The `session_track_…` settings as a client believes them to be. The connections run with the proxy's. */
import type { Defaults } from '../../backend/contracts.js';
import { type Change, Tracked } from '../../wire/ok.js';

const ofDefaults = new WeakMap<Defaults, Trackers>();

/** MySQL 8 gives each statement another. */
export const STATEMENT_ID = { type: Tracked.VARIABLE, name: 'statement_id' };

export class Trackers {
  readonly tracksTransactions: boolean;
  /** The reply to a read may have an entry for the client, which would not be the same the next time. */
  readonly reportsOnReads: boolean;
  /** Equal for equal settings. */
  readonly key: string;
  private readonly variables: ReadonlySet<string>;
  private readonly types: ReadonlySet<number>;

  constructor(readonly values: ReadonlyMap<string, string>) {
    const value = (name: string): string => (values.get(`session_track_${name}`) ?? '').toLowerCase();
    const on = (name: string): boolean => !['', '0', 'off'].includes(value(name));
    this.key = JSON.stringify([...values]);
    this.variables = new Set(value('system_variables').split(/\s*,\s*/));
    this.tracksTransactions = on('transaction_info');
    const wanted: [number, boolean][] = [
      [Tracked.SCHEMA, on('schema')],
      [Tracked.STATE_CHANGE, on('state_change')],
      [Tracked.GTIDS, on('gtids')],
      [Tracked.TRANSACTION_STATE, this.tracksTransactions],
      [Tracked.CHARACTERISTICS, value('transaction_info') === 'characteristics'],
    ];
    this.types = new Set(wanted.filter(([, is]) => is).map(([type]) => type));
    this.reportsOnReads = this.tracksTransactions || this.wants(STATEMENT_ID);
  }

  static of(defaults: Defaults): Trackers {
    let trackers = ofDefaults.get(defaults);
    if (trackers === undefined) ofDefaults.set(defaults, (trackers = new Trackers(defaults.trackers)));
    return trackers;
  }

  /** Whether a plain server would have sent this entry. */
  wants({ type, name }: Pick<Change, 'type' | 'name'>): boolean {
    return type === Tracked.VARIABLE ? this.variables.has(name) || this.variables.has('*') : this.types.has(type);
  }
}
