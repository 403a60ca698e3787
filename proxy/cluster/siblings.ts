/** What a cluster tells its copies in the other workers. Each promise resolves once they have taken it in. */
export interface Siblings {
  /** There may have been a write to any table. */
  readonly wrote: (cluster: string) => Promise<void> | undefined;
  /** There has been DDL past the proxy, so they must drop their definitions. */
  readonly redefined: (cluster: string) => Promise<void> | undefined;
}

/** Those of a proxy with one worker. */
export const NO_SIBLINGS: Siblings = { wrote: () => undefined, redefined: () => undefined };
