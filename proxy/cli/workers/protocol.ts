/** What the supervisor and a worker may ask of each other. Messages arrive in the order in which they were sent. */
import type { Settings } from '../../../config/settings.js';
import type { Usage } from '../../backend/share.js';
import type { Appointment } from '../../cluster/appointment.js';
import type { KnownWrites } from '../../cluster/known-writes.js';
import type {
  Change,
  KillOutcome,
  KillRequest,
  Processes,
  ProcessRequest,
  ClientCount,
} from '../../session/client/peers.js';
import type { ProxyEvent, Report, Scope, Snapshot } from '../../telemetry/snapshot.js';

export interface PoolName {
  cluster: string;
  server: string;
  /** With it, the slots are those of this user's `max_server_connections`. */
  user?: string;
}

export interface Grant {
  limit: number;
  /** How many tenants with hidden state the worker keeps from waiters. */
  spared: number;
}

/** The message that comes with a new client's socket. The worker replies with `answerOffer`. */
export interface Offer {
  readonly clientAddress: string;
}

export interface WorkerCalls {
  /** Builds the engine. A replacement is given the appointments made before its time, and the commits under way. */
  prepare(settings: Settings, index: number, appointments: Appointment[], commits: Change[]): void;
  knownWrites(): KnownWrites[];
  /** For a replacement before it starts: what the others know of the writes before its time. */
  inherit(reports: KnownWrites[]): void;
  start(): void;
  configure(settings: Settings): void;
  setOverlapping(overlapping: boolean): void;
  ready(): boolean;
  report(scope: Scope): Report;
  shutdown(): Promise<void>;
  learn(changes: Change[]): void;
  appoint(appointment: Appointment): Promise<void> | undefined;
  kill(request: KillRequest): Promise<KillOutcome>;
  processes(request: ProcessRequest): Processes;
  /** The file does not tell: an address can stand for several servers. */
  pools(): PoolName[];
  /** Sets the worker's share of a pool, if one is given. No usage means that it has no such pool. */
  usage(pool: PoolName, grant?: Grant): Usage | undefined;
}

export interface SupervisorCalls {
  /** The worker has loaded and listens to calls. */
  hello(): void;
  answerOffer(taken: boolean): void;
  share(changes: Change[]): Promise<void>;
  decide(bid: Appointment): Promise<Appointment>;
  kill(request: KillRequest): Promise<KillOutcome>;
  processes(request: ProcessRequest): Promise<Processes>;
  snapshot(): Promise<Snapshot>;
  countIn(user: string): ClientCount;
  countOut(user: string): void;
  starved(pool: PoolName): void;
  event(event: ProxyEvent): void;
}
