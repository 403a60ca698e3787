/** Facts, a client's state and the settings in; a route out. From strongest: comment, variable, rule, user, automatic. */
import type { Rule, Settings } from '../../config/settings.js';
import { allUserOptions, sectionOf } from '../../config/users.js';
import { isCarried } from '../backend/variables.js';
import { tooComplex } from '../sql/bounds.js';
import type { Facts, Hints, PrimaryCause, Shape, StatementKind } from '../sql/facts.js';
import { isHarmless, isSystemSchema } from '../sql/findings.js';
import { Refusal } from '../wire/errors.js';
import { catalogQuestion, guardDynamicSql } from './catalog.js';
import { NO_RENAMES, Placement, usedSchemas } from './placement.js';
import { ambiguousHint, denied, unknownCluster, unknownHint, unknownRoute } from './refusals.js';
import type { ClientView, OneRoute, Reason, Role, Route, Routable, Target } from './route.js';
import { Rules } from './rules.js';

/** They act on the session, wherever it is. Neither a variable nor a rule moves them out of a transaction. */
// prettier-ignore
const SESSION_KINDS = new Set<StatementKind>([
  'set', 'begin', 'commit', 'rollback', 'savepoint', 'xa', 'unlock', 'diagnostics', 'kill', 'shunt', 'empty',
]);
const MAX_CACHED_SCHEMAS = 10_000;
/** Of a statement's names with the file's patterns. */
const MOST_COMPARISONS = 2_000_000;

/** The routes into one schema of the only cluster, by reason. */
interface KnownRoutes {
  readonly target: Target;
  readonly system: boolean;
  readonly tied: Map<Reason, Route>;
  readonly free: Map<Reason, Route>;
}

export class Router {
  private readonly rules: Rules;
  /** Apart from the others, so that a limit neither hides a later rule's route nor is hidden by an earlier one's. */
  private readonly timeRules: Rules;
  private readonly placement: Placement;
  /** The clusters on which a schema that none claims can be reached. */
  private readonly defaults: ReadonlySet<string>;
  private readonly severalClusters: boolean;
  private readonly mostNames: number;
  /** Present if there is nothing to choose but the role. */
  private readonly known: Map<string | undefined, KnownRoutes> | undefined;

  constructor(private readonly settings: Settings) {
    const { clusters, shards } = settings;
    const rules = settings.rules.filter(
      ({ cluster, route, group, deny }) => (cluster ?? route ?? group ?? deny) !== undefined,
    );
    this.rules = new Rules(rules);
    this.timeRules = new Rules(settings.rules.filter((rule) => rule.statement_time !== undefined));
    this.placement = new Placement(settings);
    this.defaults = new Set([
      settings.default_cluster,
      ...[...allUserOptions(settings), ...rules].flatMap(({ cluster }) => cluster ?? []),
    ]);
    this.severalClusters = Object.keys(clusters).length > 1;
    this.mostNames = Math.floor(MOST_COMPARISONS / comparisonsPerName(settings));
    const plain = !this.severalClusters && rules.length === 0 && Object.keys(shards).length === 0;
    this.known = plain ? new Map() : undefined;
  }

  route(statement: Routable, client: ClientView): Route {
    const { tables, schemas } = statement.shape.facts;
    if (tables.length + schemas.length > this.mostNames) {
      const excess = `more than ${this.mostNames} tables and schemas to compare with the rules and patterns in the file`;
      return { type: 'refused', refusal: tooComplex(excess) };
    }
    const steered =
      statement.hints !== undefined || client.routeVariable !== undefined || client.clusterVariable !== undefined;
    if (this.known !== undefined && !steered) return this.knownRoute(this.known, statement.shape.facts, client);
    try {
      return this.choose(statement, client);
    } catch (error) {
      if (error instanceof Refusal) return { type: 'refused', refusal: error };
      throw error;
    }
  }

  /** How long a statement may run, and the key that says so. 0 is off. */
  statementTime(shape: Shape, client: ClientView): { ms: number; key: string } {
    const { rules, limits } = this.settings;
    const { statement_time } = client.user;
    const rule = this.timeRules.forStatement(shape, client);
    if (rule?.statement_time !== undefined)
      return { ms: rule.statement_time, key: `rules[${rules.indexOf(rule)}].statement_time` };
    if (statement_time !== undefined) return { ms: statement_time, key: `${sectionOf(client.user)}.statement_time` };
    return { ms: limits.statement_time, key: 'limits.statement_time' };
  }

  /** Where something that names nothing goes. */
  home(client: ClientView): Target {
    const rule = this.rules.forConnection(client.user.name, client.schema);
    const forced = this.forcedCluster(undefined, client, rule, true);
    return this.placement.home(client.schema, client, forced);
  }

  /** Where to check a schema that the client logs in to or changes to. Throws a Refusal. */
  schemaTarget(schema: string, client: ClientView): Target {
    const rule = this.rules.forConnection(client.user.name, schema);
    if (rule?.deny !== undefined) throw denied(rule.deny);
    return this.placement.home(schema, client, this.forcedCluster(undefined, client, rule, false));
  }

  /** Of the schemas that a cluster lists, those that clients reach there; shards by their logical name. */
  visibleSchemas(cluster: string, names: readonly string[]): string[] {
    return this.placement.visibleSchemas(cluster, names, this.defaults);
  }

  /** The cluster on which this client finds a schema, by the name that a server lists it under. */
  ownerOf(schema: string, client: ClientView): string {
    return this.placement.ownerOf(schema, client, this.rules.forConnection(client.user.name, schema)?.cluster);
  }

  /** The names of the schemas that this client can find on a cluster, with `*` for any characters. */
  schemasOn(cluster: string, { user }: ClientView): string[] {
    const { clusters, rules, shards, default_cluster } = this.settings;
    if (cluster === (user.cluster ?? default_cluster) || rules.some((rule) => rule.cluster === cluster)) return ['*'];
    const own = Object.values(shards).flatMap((each) => each.shards.filter((shard) => shard.cluster === cluster));
    return [...clusters[cluster].schemas, ...own.map(({ schema }) => schema)];
  }

  private knownRoute(known: Map<string | undefined, KnownRoutes>, facts: Facts, client: ClientView): Route {
    const { schema } = client;
    let routes = known.get(schema);
    if (routes === undefined) {
      if (known.size >= MAX_CACHED_SCHEMAS) known.clear();
      const target = { cluster: this.settings.default_cluster, schema, renames: NO_RENAMES };
      known.set(schema, (routes = { target, system: inSystemSchema(client), tied: new Map(), free: new Map() }));
    }
    const reason = causeIn(facts, routes.system, client) ?? (client.user.route === 'primary' ? 'user' : 'read');
    const anywhere = namesNothing(facts);
    const byReason = anywhere ? routes.free : routes.tied;
    let route = byReason.get(reason);
    if (route === undefined) {
      const role = reason === 'read' ? 'replica' : 'primary';
      byReason.set(reason, (route = { type: 'one', target: routes.target, role, reason, group: undefined, anywhere }));
    }
    return route;
  }

  private choose(statement: Routable, client: ClientView): Route {
    const { shape, hints } = statement;
    const { facts } = shape;
    if (hints?.unknown !== undefined) throw unknownHint(hints.unknown);
    if (hints?.ambiguous) throw ambiguousHint();
    const free = namesNothing(facts);
    const ofSession = free && facts.kinds.every((kind) => SESSION_KINDS.has(kind));
    const rule = this.rules.forStatement(shape, client);
    if (rule?.deny !== undefined) throw denied(rule.deny);

    const forced = this.forcedCluster(hints, client, rule, ofSession);
    const steered = forced !== undefined || hints?.key !== undefined;
    const ownerOf =
      this.severalClusters && !steered ? (schema: string): string => this.ownerOf(schema, client) : undefined;
    const movable = facts.kinds.length === 1 && usedSchemas(facts, client.schema).length === 0;
    const catalog = ownerOf && catalogQuestion(statement, client, movable, ownerOf);
    const { targets, across } = this.placement.place(statement, client, catalog?.movable ? catalog.cluster : forced);
    if (ownerOf) guardDynamicSql(statement, client, targets[0].cluster, ownerOf);
    if (targets.length > 1 && !across) return { type: 'every_shard', targets };
    const [role, reason] = chooseRole(facts, hints, client, rule, ofSession);
    const asked = hints?.cluster ?? hints?.key ?? (ofSession ? undefined : client.clusterVariable);
    const group = role === 'replica' ? rule?.group : undefined;
    if (across) {
      const routes = targets.map((target) => ({ type: 'one', target, role, reason, group, anywhere: false }) as const);
      const rank = ({ target }: OneRoute): number =>
        across.schema.shards.findIndex(({ cluster }) => cluster === target.cluster);
      // Whichever shards it needs, it takes the clusters in one order, so two statements never wait for each other's pool.
      return { type: 'across_shards', ...across, routes: routes.sort((a, b) => rank(a) - rank(b)) };
    }
    const anywhere = free && asked === undefined && catalog?.cluster === undefined;
    return { type: 'one', target: targets[0], role, reason, group, anywhere, catalog };
  }

  /** `lenient` passes over a wrong variable, so that the client can still end its transaction and correct it. */
  private forcedCluster(
    hints: Hints | undefined,
    { clusterVariable }: ClientView,
    rule: Rule | undefined,
    lenient: boolean,
  ): string | undefined {
    const asked = hints?.cluster ?? clusterVariable;
    if (asked === undefined) return rule?.cluster;
    if (Object.hasOwn(this.settings.clusters, asked)) return asked;
    if (hints?.cluster !== undefined) throw unknownCluster(asked, 'The comment');
    if (!lenient) throw unknownCluster(asked, '@shunt_cluster');
    return rule?.cluster;
  }
}

/** A list takes one for its plain names, and one for each pattern. */
function comparisonsPerName({ rules, clusters }: Settings): number {
  const lists = [
    ...rules.flatMap(({ match }) => [match.table, match.schema]),
    ...Object.values(clusters).map(({ schemas }) => schemas),
  ];
  return lists.reduce(
    (sum, list) => sum + (list?.length ? 1 + list.filter((name) => name.includes('*')).length : 0),
    0,
  );
}

function namesNothing(facts: Facts): boolean {
  return !facts.usesDefaultSchema && facts.schemas.length === 0 && !facts.opaque && facts.kind !== 'prepare';
}

function inSystemSchema({ schema }: ClientView): boolean {
  return schema !== undefined && isSystemSchema(schema);
}

/** After `USE mysql`, an unqualified table is a system table too. */
function causeIn(facts: Facts, systemSchema: boolean, client: ClientView): PrimaryCause | undefined {
  const cause =
    facts.primaryCause === 'system_variable' && readsOnlyCarried(facts, client) ? undefined : facts.primaryCause;
  return cause ?? (systemSchema && facts.usesDefaultSchema ? 'system_schema' : undefined);
}

/** Every connection is given the session's values of those variables. */
function readsOnlyCarried({ sessionVariables }: Facts, { variables }: ClientView): boolean {
  return sessionVariables?.every((name) => isCarried(name, variables)) ?? false;
}

function chooseRole(
  facts: Facts,
  hints: Hints | undefined,
  client: ClientView,
  rule: Rule | undefined,
  lenient: boolean,
): [Role, Reason] {
  const primaryCause = causeIn(facts, inSystemSchema(client), client);
  const variable = client.routeVariable?.toLowerCase();
  const valid = variable === 'primary' || variable === 'replica' ? variable : undefined;
  if (variable !== valid && hints?.route === undefined && !lenient) throw unknownRoute();
  const asked = hints?.route ?? valid;
  const source = hints?.route === undefined ? 'variable' : 'hint';
  if (primaryCause !== undefined) {
    return asked === 'replica' && isHarmless(primaryCause) ? ['replica', source] : ['primary', primaryCause];
  }
  if (asked !== undefined) return [asked, source];
  if (rule?.route === 'primary') return ['primary', 'rule'];
  if (rule?.group !== undefined) return ['replica', 'rule'];
  return client.user.route === 'primary' ? ['primary', 'user'] : ['replica', 'read'];
}
