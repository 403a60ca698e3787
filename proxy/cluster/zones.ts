/** Whether replicas convert times as their primary does. Each has its host's zone, and zone tables of its own. */
import { LRUCache } from 'lru-cache';
import type { ControlLine } from '../backend/control.js';
import { readZoneRules } from '../backend/zone-rules.js';

export const SYSTEM_ZONE = 'SYSTEM';
/** The monitor reads these. All zone tables have UTC, so it shows whether a server has any. */
export const BASIC_ZONES: readonly string[] = [SYSTEM_ZONE, 'UTC'];
/** A server keeps a zone that it has loaded until it stops. One that it lacks may be added at any time. */
const LACKING_TIME = 10_000;

/** What one server has said. Rules are as `readZoneRules` gives them. */
export class Zones {
  private basic: ReadonlyMap<string, string> | undefined = undefined;
  private named: LRUCache<string, string> | undefined = undefined;
  private line: ControlLine | undefined = undefined;
  private asking: Promise<unknown> = Promise.resolve();

  constructor(private readonly openLine: () => ControlLine) {}

  rulesOf(zone: string): string | undefined {
    return this.basic?.get(zone) ?? this.named?.get(zone);
  }

  /** After each check. A new login of the monitor may mean a restart, after which other rules can hold. */
  update(basic: ReadonlyMap<string, string> | undefined, newLogin: boolean): void {
    this.basic = basic;
    if (newLogin) this.named = undefined;
  }

  /** Never rejects. A zone that the server gives no answer about stays unknown. */
  learn(zone: string): Promise<unknown> {
    const ask = async (): Promise<void> => {
      if (this.rulesOf(zone) !== undefined) return;
      const named = (this.named ??= new LRUCache({ max: 2000 }));
      const rules = await (this.line ??= this.openLine()).use((control) => readZoneRules(control, zone));
      named.set(zone, rules, { ttl: rules === '' ? LACKING_TIME : 0 });
    };
    return (this.asking = this.asking.then(ask).catch(() => undefined));
  }

  close(): void {
    this.line?.close();
  }
}

interface Member {
  readonly zones: Zones;
  readonly health: { readonly fit: boolean };
}

interface Members<M extends Member> {
  readonly servers: readonly M[];
  /** The primary, or the last that there was. */
  readonly appointed: M | undefined;
}

const NONE: readonly never[] = [];

/** The servers that are not known to agree with the primary. One that cannot be asked any more sets no standard. */
export function differingOn<M extends Member>(
  { servers, appointed }: Members<M>,
  zones: readonly string[],
): readonly M[] {
  let differing: readonly M[] = NONE;
  for (const zone of zones) {
    const standard = appointed?.zones.rulesOf(zone);
    if (standard === undefined && !appointed?.health.fit) continue;
    for (const server of servers) {
      if (server !== appointed && (standard === undefined || server.zones.rulesOf(zone) !== standard))
        differing = [...differing, server];
    }
  }
  return differing;
}

/** Whether `learnZones` could tell more. */
export function lacksZones<M extends Member>({ servers }: Members<M>, zones: readonly string[]): boolean {
  for (const zone of zones) {
    if (BASIC_ZONES.includes(zone) || servers.length === 1) continue;
    if (servers.some((server) => server.health.fit && server.zones.rulesOf(zone) === undefined)) return true;
  }
  return false;
}

export function learnZones<M extends Member>({ servers }: Members<M>, zones: readonly string[]): Promise<unknown> {
  const fit = servers.filter(({ health }) => health.fit);
  return Promise.all(fit.flatMap((server) => zones.map((zone) => server.zones.learn(zone))));
}
