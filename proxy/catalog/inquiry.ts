/** Works a statement's footprint out, and asks a server for what the catalogue lacks on the way. */
import type { Catalog, CatalogView, Limit } from './catalog.js';
import { type Name, NOWHERE, type Relation, type Source, type Triggers } from './entries.js';
import { type Footprint, footprintOf, type Subject } from './footprint.js';

export interface Teacher {
  /** It has all DDL up to the catalogue's mark. */
  readonly current: boolean;
  relation(name: Name): Promise<Relation>;
  triggers(name: Name): Promise<Triggers>;
}

/** How long a refusal stands, and what a replica has said that may lack DDL. */
const DOUBTFUL_TIME = 10_000;
/** Likewise any other failure. */
const FAILURE_TIME = 250;

const keyOf = ({ schema, name }: Name): string => `${schema}\0${name}`;

/** It keeps its own answers, since the catalogue may be dropped meanwhile. */
export class Inquiry implements Source {
  private readonly shelves: Catalog['shelves'];
  private readonly known: CatalogView;
  private readonly relations = new Map<string, Relation>();
  private readonly listed = new Map<string, Triggers>();

  constructor(
    catalog: Catalog,
    private readonly user: string,
    private readonly teacher: Teacher,
  ) {
    this.shelves = catalog.shelves;
    this.known = catalog.viewFor(user, performance.now());
  }

  relation(name: Name): Relation | undefined {
    const relation = this.relations.get(keyOf(name)) ?? this.known.relation(name);
    return relation?.provisional && this.teacher.current ? undefined : relation;
  }

  triggers(name: Name): Triggers | undefined {
    return this.listed.get(keyOf(name)) ?? this.known.triggers(name);
  }

  /** Rejects only if the connection is lost. */
  async footprintOf(subject: Subject): Promise<Footprint> {
    for (;;) {
      const found = footprintOf(subject, this);
      if (found.type === 'footprint') return found;
      const distinct = new Map(found.relations.map((name) => [keyOf(name), name]));
      await Promise.all([...distinct.values()].map((name) => this.learnRelation(name)));
      for (const name of found.triggers) if (!this.triggers(name)) await this.learnTriggers(name);
    }
  }

  private async learnRelation(name: Name): Promise<void> {
    const { current } = this.teacher;
    const told = await this.teacher.relation(name);
    const relation = current ? told : distrust(told);
    const failed = told.type === 'hidden' && told.account === undefined;
    const lasting = current && told.type !== 'hidden';
    this.relations.set(keyOf(name), relation);
    // Another server, or another connection, may have what this one lacks.
    if (told.type === 'unknown') return;
    this.shelves.relations.set(name, relation, lasting ? undefined : this.limit(failed ? FAILURE_TIME : DOUBTFUL_TIME));
  }

  private async learnTriggers(name: Name): Promise<void> {
    const triggers = await this.teacher.triggers(name);
    const parts = triggers.type === 'hidden' ? [triggers] : triggers.all.map(({ body }) => body);
    const hidden = parts.filter((part) => part.type === 'hidden');
    const failed = hidden.some(({ account }) => account === undefined);
    this.listed.set(keyOf(name), triggers);
    this.shelves.triggers.set(
      name,
      triggers,
      hidden.length > 0 ? this.limit(failed ? FAILURE_TIME : Infinity) : undefined,
    );
  }

  private limit(time: number): Limit {
    return { user: this.user, until: performance.now() + time };
  }
}

/** What may be out of date still says whether a replica can serve a read, but not which writes that must wait for. */
function distrust(relation: Relation): Relation {
  if (relation.type === 'view') return { ...relation, tables: [...relation.tables, NOWHERE], provisional: true };
  if (relation.type === 'hidden') return relation;
  if (relation.type !== 'table') return { ...relation, provisional: true };
  return { type: 'unknown', provisional: true, transactional: relation.transactional, cascades: relation.cascades };
}
