/** Which cluster has the answer to a query of `information_schema`. Every cluster has that schema, and lists its own. */
import { answered } from '../sql/answers.js';
import { type AskedNames, askedNames } from '../sql/asked-names.js';
import type { Given } from '../sql/conditions.js';
import { dynamicSql } from '../sql/details.js';
import type { Facts } from '../sql/facts.js';
import { isSystemSchema } from '../sql/findings.js';
import { scan } from '../sql/scan.js';
import { evaluates, systemTable } from '../sql/system-tables.js';
import { catalogOutOfReach } from './refusals.js';
import type { CatalogQuestion, ClientView, Routable, TextView } from './route.js';

type ClusterOf = (schema: string) => string;

function readsCatalog(facts: Facts, current: string | undefined): boolean {
  if (facts.listsRoutines) return facts.kinds.length === 1;
  if (!isSystemSchema(current ?? '') && !facts.schemas.some(isSystemSchema)) return false;
  return evaluates(facts) && facts.tables.some((table) => systemTable(table, current)?.type === 'catalog');
}

/** The values that an execute binds, and `variables`. */
export function givenTo(statement: Routable, variables?: ReadonlyMap<string, string | null>): Given {
  const parameters = statement.parameters();
  const bound = Array.isArray(parameters) && parameters.length === 1 ? parameters[0] : [];
  return (source) => (typeof source === 'number' ? bound[source] : variables?.get(source));
}

/** The schemas that a statement asks the catalogue about, as far as its text and its parameters say. */
export const askedSchemas = (statement: Routable, { mode, schema }: TextView): AskedNames =>
  askedNames('schemas', statement.sql(), mode, schema, givenTo(statement));

/** The clusters of the schemas that a text asks about; absent if that may be any. */
function clustersAsked({ confined, names, patterns }: AskedNames, clusterOf: ClusterOf): string[] | undefined {
  if (!confined || patterns.length > 0) return undefined;
  return [...new Set(names.filter((name) => !isSystemSchema(name)).map(clusterOf))];
}

/** Absent if the statement asks nothing about a schema of the application's. Throws a Refusal. */
export function catalogQuestion(
  statement: Routable,
  client: ClientView,
  movable: boolean,
  clusterOf: ClusterOf,
): CatalogQuestion | undefined {
  const { facts } = statement.shape;
  if (!readsCatalog(facts, client.schema)) return undefined;
  const clusters = clustersAsked(askedSchemas(statement, client), clusterOf);
  if (clusters?.length === 0) return undefined;
  if (facts.listsRoutines && clusters && clusters.length > 1) throw catalogOutOfReach('SHOW … STATUS');
  return { cluster: clusters?.length === 1 ? clusters[0] : undefined, movable };
}

/** The text of PREPARE or EXECUTE IMMEDIATE runs on `cluster` as it is. Throws a Refusal if its answer would lack rows. */
export function guardDynamicSql(statement: Routable, client: ClientView, cluster: string, clusterOf: ClusterOf): void {
  const { kinds } = statement.shape.facts;
  if (!kinds.includes('prepare') && !kinds.includes('execute')) return;
  if (!clustersAsked(askedDynamically(statement.sql(), client), clusterOf)?.every((each) => each === cluster))
    throw catalogOutOfReach('PREPARE or EXECUTE IMMEDIATE');
}

/** The schemas that all such texts in a statement ask the catalogue about. */
export function askedDynamically(sql: Buffer, { schema, mode }: TextView): AskedNames {
  return answered(sql, `asked dynamically in ${schema ?? ''}`, () => {
    const names = new Set<string>();
    for (const text of dynamicSql(sql, mode)) {
      const facts = text && scan(text, 0, text.length, mode).shape.facts;
      if (!text || !facts || facts.listsRoutines || !readsCatalog(facts, schema)) continue;
      const asked = askedNames('schemas', text, mode, schema, () => undefined);
      if (!asked.confined || asked.patterns.length > 0) return asked;
      for (const name of asked.names) names.add(name);
    }
    return { confined: true, names: [...names], patterns: [] };
  });
}
