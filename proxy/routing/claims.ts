/** Which cluster a schema lives on. */
import type { ClusterSettings } from '../../config/settings.js';
import { type Matcher, matcher } from '../../config/patterns.js';

export class Claims {
  private readonly exact = new Map<string, string>();
  private readonly patterns: { readonly matches: Matcher; readonly fixed: number; readonly cluster: string }[] = [];

  constructor(clusters: readonly ClusterSettings[]) {
    for (const { name: cluster, schemas } of clusters) {
      for (const schema of schemas) {
        if (!schema.includes('*')) this.exact.set(schema, cluster);
        else this.patterns.push({ matches: matcher(schema), fixed: schema.replaceAll('*', '').length, cluster });
      }
    }
    this.patterns.sort((a, b) => b.fixed - a.fixed);
  }

  /** A name beats a pattern, and a longer pattern beats a shorter one. */
  clusterOf(schema: string): string | undefined {
    return this.exact.get(schema) ?? this.patterns.find(({ matches }) => matches(schema))?.cluster;
  }
}
