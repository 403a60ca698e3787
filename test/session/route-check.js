// Compares what EXPLAIN ROUTE says of a statement with where SHOW SHUNT QUERIES then counts it.
import { allUp } from '../cli/serve-support.js';
import { connect, rows } from '../support/index.js';

/** `EXPLAIN ROUTE a; b` would run b. */
const BATCH = /;\s*\S/;
/** Inside a transaction, the proxy first sends a COMMIT, which is counted too. */
const BEGIN = /^(BEGIN|START TRANSACTION)\b/i;
/** mysql2 asks this of its own accord after SET NAMES. */
const DRIVER_QUERY = /^SELECT @@character_set_client$/i;
/** Only running a statement on a replica shows these. */
const FOUND_BY_RUNNING = ['primary hidden_write', 'primary replica_failed'];

/** What Shunt remembers of these can expire between two calls, or be learnt from another client. */
const SETS_UP = /^(SET|USE|SELECT .*@@)/i;

const routeOf = ({ role, reason }) => `${role} ${reason}`;
const isError = (outcome) => outcome instanceof Error;

/** Nothing else may run statements through the proxy during a call of `run`. */
export class RouteCheck {
  #admin;
  #servers;
  #ignored;
  /** Statements by route at the last reading, unless others may have run since. */
  #totals;
  #wrong = [];
  /** The reason of each statement that ran as explained. */
  #confirmed = [];
  /** Statements whose route may have changed between the two calls. */
  #overtaken = [];

  /** Statements whose shape matches one of `ignored` are left out of the counts, and need no `othersRan`. */
  static async start(t, cluster, proxy, ignored = []) {
    const check = new RouteCheck();
    check.#ignored = [DRIVER_QUERY, ...ignored];
    await allUp(proxy);
    check.#admin = await connect(t, proxy, { user: 'super', database: undefined });
    check.#servers = { primary: [cluster.primary.address], replica: cluster.replicas.map(({ address }) => address) };
    return check;
  }

  /** To be called when statements have gone through the proxy other than by `run`. */
  othersRan() {
    this.#totals = undefined;
  }

  /** Explains `sql` on `connection`, then calls `send`, which runs it there, and gives its outcome. */
  async run(connection, sql, send) {
    if (sql === undefined || BATCH.test(sql)) return send().finally(() => this.othersRan());
    const before = this.#totals ?? (await this.#readTotals());
    const explained = await rows(connection, `EXPLAIN ROUTE ${sql}`).catch((error) => error);
    const outcome = await send().catch((error) => error);
    this.#totals = await this.#readTotals();
    const ran = [...this.#totals].flatMap(([route, count]) => Array(count - (before.get(route) ?? 0)).fill(route));
    const error = isError(outcome) ? outcome.message : undefined;
    const seen = { sql, explained: isError(explained) ? explained.message : explained, ran, error };
    const verdict = this.#judge(seen);
    if (verdict === 'wrong') this.#wrong.push(seen);
    if (verdict === 'overtaken') this.#overtaken.push(seen);
    if (verdict === 'confirmed') this.#confirmed.push(explained[0].reason);
    if (isError(outcome)) throw outcome;
    return outcome;
  }

  /** Asserts on the statements since the last call. */
  assertAgreement(t) {
    t.strictSame(this.#wrong.splice(0).slice(0, 10), [], 'each statement ran where EXPLAIN ROUTE said');
  }

  /** Asserts that the comparison was not an empty one. */
  assertCoverage(t, { statements, reasons }) {
    const confirmed = this.#confirmed;
    t.ok(confirmed.length >= statements, `${confirmed.length} statements were counted where they were explained`);
    const missing = reasons.filter((reason) => !confirmed.includes(reason));
    t.strictSame(missing, [], `their reasons were ${[...new Set(confirmed)].sort().join(', ')}`);
    const overtaken = this.#overtaken;
    t.ok(overtaken.length <= 2 + confirmed.length / 100, `the route of only ${overtaken.length} changed meanwhile`, {
      overtaken,
    });
  }

  async #readTotals() {
    const totals = new Map();
    for (const row of await rows(this.#admin, 'SHOW SHUNT QUERIES')) {
      if (this.#ignored.some((shape) => shape.test(row.shape))) continue;
      totals.set(routeOf(row), (totals.get(routeOf(row)) ?? 0) + Number(row.count));
    }
    return totals;
  }

  /** `explained` is the rows of EXPLAIN ROUTE, or the message of its refusal. */
  #judge({ sql, explained, ran, error }) {
    if (!Array.isArray(explained)) return explained === error && ran.length === 0 ? 'not run' : 'wrong';
    if (explained.length !== 1) return 'wrong';
    const [{ role, reason, server }] = explained;
    // Which of two equally good replicas serves depends on their load.
    if (server !== null && !this.#servers[role]?.includes(server)) return 'wrong';

    if (SETS_UP.test(sql) && ran.length === (server === null ? 1 : 0) && error === undefined) return 'overtaken';
    const least = server === null ? 0 : 1;
    const most = least + (BEGIN.test(sql) ? 1 : 0);
    if (ran.length > most) return 'wrong';
    if (ran.length === 0 && (server === null || error !== undefined)) return 'not run';
    if (ran.length > 0 && ran.every((route) => route === routeOf(explained[0]))) return 'confirmed';
    if (role === 'replica' && FOUND_BY_RUNNING.includes(ran[0])) return 'found by running';

    // A parked connection is given up at any moment: after an idle second, or when its pool shrinks. It never comes
    // back, so a statement that is counted as last_statement must have been explained so.
    // A prepared SHOW WARNINGS also ends here: unlike its text, it makes the proxy save the warnings and answer itself.
    if (reason === 'last_statement' && !ran[0]?.endsWith(' last_statement')) return 'overtaken';
    const caughtUp = reason === 'replica_behind' && ran[0]?.startsWith('replica ');
    const fellBehind = role === 'replica' && ran[0] === 'primary replica_behind';
    return caughtUp || fellBehind ? 'overtaken' : 'wrong';
  }
}
