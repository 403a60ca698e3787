/** Which cluster has the answer to a query of `information_schema`. Every cluster has that schema, and lists its own. */
import { type AskedSchemas, askedSchemas } from '../sql/asked-schemas.js';
import type { Facts, StatementKind } from '../sql/facts.js';
import { isSystemSchema } from '../sql/findings.js';
import { systemTable } from '../sql/system-tables.js';
import type { CatalogQuestion, ClientView, Routable } from './route.js';

/** Kinds whose expressions are evaluated once and not stored. */
// prettier-ignore
export const EVALUATED: ReadonlySet<StatementKind> = new Set<StatementKind>([
  'select', 'insert', 'replace', 'update', 'delete', 'set', 'do', 'call',
]);

export function readsCatalog(facts: Facts, current: string | undefined): boolean {
  if (facts.listsRoutines) return facts.kinds.length === 1;
  if (!isSystemSchema(current ?? '') && !facts.schemas.some(isSystemSchema)) return false;
  return (
    facts.kinds.some((kind) => EVALUATED.has(kind)) &&
    facts.tables.some((table) => systemTable(table, current)?.type === 'catalog')
  );
}

function askedBy(statement: Routable, { schema, mode }: ClientView): AskedSchemas {
  const parameters = statement.parameters();
  const bound = Array.isArray(parameters) && parameters.length === 1 ? parameters[0] : [];
  return askedSchemas(statement.sql(), mode, schema, (index) => bound[index]);
}

/** Absent if the statement asks nothing about a schema of the application's. `tied` as in the result. */
export function catalogQuestion(
  statement: Routable,
  client: ClientView,
  tied: boolean,
  clusterOf: (schema: string) => string,
): CatalogQuestion | undefined {
  const asked = askedBy(statement, client);
  const clusters = new Set(asked.names.filter((name) => !isSystemSchema(name)).map(clusterOf));
  if (!asked.confined || asked.patterns.length > 0 || clusters.size > 1) return { asked, tied, cluster: undefined };
  return clusters.size === 0 ? undefined : { asked, tied, cluster: [...clusters][0] };
}
