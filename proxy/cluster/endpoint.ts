/** An address in the file, and the servers behind it. When a name moves, one member leaves the cluster and another joins. */
import type { ServerSettings } from '../../config/settings.js';
import { hostOf } from '../backend/instance.js';
import { Locator } from '../backend/locator.js';
import { recordEvent } from '../telemetry/events.js';
import { logFault } from '../telemetry/log.js';
import { STALE_ANSWER_TIME } from './naming.js';
import { Server, type ServerHost } from './server.js';
import { SharedRun } from './shared-run.js';
import { callAt, type Findings, lookUp } from './survey.js';
import { within } from './within.js';

/** The time between two surveys: while something is amiss, and for the primary and for a replica while the cluster is in use. */
const Gap = { TROUBLE: 250, PRIMARY: 2000, REPLICA: 10_000 } as const;
/** A server that is back within this time shows that the name rotates. Its servers then stay for as long unseen. */
const ROTATION_TIME = STALE_ANSWER_TIME;

const LAST_LOOK = 250;

export interface EndpointHost extends ServerHost {
  primary(): Server | undefined;
  /** Whether clients have connections to any server of the cluster. */
  isInUse(): boolean;
  /** Whether an endpoint that has found these instances may have others too, although they were not in the answer. */
  mayHaveOthers(endpoint: Endpoint, found: readonly string[]): boolean;
  membersChanged(): void;
}

export class Endpoint {
  /** Never empty. Until a login has succeeded, one stands for whatever the address leads to. */
  servers: readonly Server[];
  /** By instance: when a survey last found a member, and when a former member left. */
  private readonly seenAt = new Map<string | undefined, number>();
  private readonly leftAt = new Map<string | undefined, number>();
  private rotatedAt = -Infinity;
  private surveyedAt = -Infinity;
  private strayed = false;
  private closed = false;
  private readonly surveys = new SharedRun(() => this.survey().catch(logFault));

  constructor(
    public settings: ServerSettings,
    private readonly host: EndpointHost,
  ) {
    this.servers = [this.newServer()];
  }

  configure(settings: ServerSettings): void {
    this.settings = settings;
    const labels = labelsOf(this.servers);
    this.servers.forEach((server, i) => {
      const { locator } = server;
      locator.setCompany(labels.length, this.servers.filter((other) => other.locator.ip === locator.ip).length);
      server.configure(labels.length > 1 ? { ...settings, name: `${settings.name}/${labels[i]}` } : settings);
    });
  }

  /** After each check of one of its servers. */
  checked({ view }: Server): void {
    const due = this.surveyedAt === -Infinity || performance.now() - this.surveyedAt >= this.gap;
    // The same account would be refused again.
    if (due && view.type !== 'refused') void this.surveys.next();
  }

  close(): void {
    this.closed = true;
    for (const server of this.servers) server.close();
  }

  /** Without connections there is no hurry, since the next login shows a move. */
  private get gap(): number {
    const primary = this.host.primary();
    if (!primary || this.servers.some(({ view }) => view.type !== 'up')) return Gap.TROUBLE;
    if (this.servers.length === 1 && !this.host.isInUse()) return Infinity;
    return this.servers.includes(primary) ? Gap.PRIMARY : Gap.REPLICA;
  }

  private newServer(instance?: string, ip?: string): Server {
    const onStray = (): void => {
      this.strayed = true;
      void this.surveys.next();
    };
    return new Server(this.settings, this.host, new Locator(onStray, instance, ip));
  }

  private async survey(): Promise<void> {
    const begun = (this.surveyedAt = performance.now());
    const { strayed } = this;
    this.strayed = false;
    const recently = strayed ? begun : begun - Math.min(this.gap, Gap.REPLICA);
    const ips = await lookUp(this.settings.address);
    // The monitor of a server that has never answered is at it already.
    if (ips.length === 1 && this.servers[0].instance === undefined) return;
    const findings = await Promise.all(ips.map(async (ip) => [ip, await this.whoIsAt(ip, recently, strayed)] as const));
    // Whether a server had stepped down when it left decides whether it may come back.
    const missing = this.servers.filter(
      ({ instance = '', view }) => view.type === 'up' && !findings.some(([, all]) => all.has(instance)),
    );
    if (findings.some(([, all]) => all.size > 0))
      await within(LAST_LOOK, Promise.all(missing.map((server) => server.check())));
    if (!this.closed) this.settle(new Map(findings), performance.now());
  }

  /** Any login that has reached a server since `recently` spares one here. */
  private async whoIsAt(ip: string | undefined, recently: number, strayed: boolean): Promise<Set<string>> {
    const there = this.servers.filter(({ locator }) => locator.ip === ip);
    const instancesOf = (servers: readonly Server[]): string[] => servers.flatMap(({ instance }) => instance ?? []);
    const reached = (): Server[] => there.filter(({ locator }) => locator.reachedAt >= recently);
    const known = there.length > 0 && reached().length === there.length;
    // The monitor of a server that is down logs in again by itself.
    const down = there.length === 1 && there[0].view.type !== 'up' && !strayed;
    const found =
      known || down || this.closed
        ? []
        : await callAt(this.settings, this.host.monitorSettings(), ip, instancesOf(there));
    return new Set([...instancesOf(reached()), ...found]);
  }

  private settle(findings: Findings, now: number): void {
    const found = new Map([...findings].flatMap(([ip, all]) => [...all].map((instance) => [instance, ip] as const)));
    if (found.size === 0) return;
    for (const [instance, at] of this.leftAt) if (now - at > ROTATION_TIME) this.leftAt.delete(instance);
    for (const instance of found.keys()) {
      this.seenAt.set(instance, now);
      if (this.leftAt.delete(instance)) this.rotatedAt = now;
    }
    const before = this.servers;
    const rotated = before.length > 1 ? this.rotatedAt > -Infinity : this.rotatedAt === now;
    const partial = rotated && this.host.mayHaveOthers(this, [...found.keys()]);
    const staying = before.filter(
      (server) => found.has(server.instance ?? '') || this.lingers(server, findings, partial, now),
    );
    for (const { instance = '', locator } of staying)
      if (found.has(instance) && !findings.get(locator.ip)?.has(instance)) locator.ip = found.get(instance);
    const joining = [...found]
      .filter(([instance]) => !before.some((server) => server.instance === instance))
      .map(([instance, ip]) => this.newServer(instance, ip));
    const leaving = before.filter((server) => !staying.includes(server));
    this.servers = [...staying, ...joining];
    this.configure(this.settings);
    for (const server of leaving) this.dismiss(server, now);
    if (joining.length + leaving.length === 0) return;
    const servers = this.servers.map(({ instance }) => hostOf(instance ?? '')).join(', ');
    recordEvent('info', 'address leads to other servers', {
      cluster: this.host.clusterName(),
      server: this.settings.name,
      detail: `it leads to ${servers}`,
    });
    this.host.membersChanged();
  }

  /** Whether a member that the survey did not find stays. */
  private lingers({ instance, locator, view }: Server, findings: Findings, partial: boolean, now: number): boolean {
    if (instance === undefined) return false;
    const there = findings.get(locator.ip);
    // Where nobody answers, it is only down.
    if (there) return there.size === 0;
    return partial && view.type === 'up' && now - (this.seenAt.get(instance) ?? now) < ROTATION_TIME;
  }

  private dismiss(server: Server, now: number): void {
    server.close();
    this.seenAt.delete(server.instance);
    this.leftAt.set(server.instance, now);
  }
}

/** What tells them apart, and is the same in every worker. */
export function labelsOf(servers: readonly Pick<Server, 'instance' | 'locator'>[]): string[] {
  const instances = servers.map(({ instance }) => instance ?? '');
  const choices = [servers.map(({ locator }) => locator.ip ?? ''), instances.map(hostOf)];
  return choices.find((labels) => new Set(labels).size === labels.length) ?? instances;
}
