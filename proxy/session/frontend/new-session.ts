/** The three ways in which a connection gets a new session: its login, a reset, and a change of user. */
import { log } from '../../telemetry/log.js';
import type { Message } from '../../wire/commands.js';
import { HEADER_SIZE } from '../../wire/constants.js';
import { SqlError } from '../../wire/errors.js';
import { okPayload, okWithInfo, type PacketIo } from '../../wire/packets.js';
import type { Client } from '../client/link.js';
import { Lease } from '../lease/lease.js';
import type { Arrival, Gate } from '../login/gate.js';
import type { Session } from '../session.js';
import { type ClientOptions, profileOf } from '../state/profiles.js';
import type { Admitted } from '../state/session-state.js';
import { Unsaved } from '../state/unsaved.js';
import type { Admissions } from './admission.js';
import { countedLogin } from './count-login.js';

/** A login must pass both: the gate, and then a server. */
export interface Authorities {
  readonly gate: Gate;
  readonly admissions: Admissions;
}

export interface SessionHost extends Client {
  readonly closed: boolean;
  /** Replaces its session. */
  become(options: ClientOptions, admitted: Admitted): Session;
  /** A further message of the command in progress. Rejects if the client leaves first. */
  nextMessage(): Promise<Message>;
  close(): Promise<void>;
}

export async function logIn(host: SessionHost, { admissions }: Authorities, arrival: Arrival): Promise<void> {
  try {
    const session = host.become(arrival, await countedLogin(admissions.admit(arrival, arrival.schema, arrival.since)));
    if (!host.closed) host.link.completeLogin(arrival.sequence, okWithInfo(session.status, arrival.okInfo));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    log.info({ user: arrival.user.name, address: host.address, cause: error.message }, 'no server accepted a login');
    host.link.sendError(arrival.sequence, error);
    void host.close();
  }
}

export async function resetConnection(host: SessionHost, old: Session, message: Message): Promise<void> {
  await old.leases.saveAside(Unsaved.ROLE);
  // No new connection could log in for a client that has changed its password.
  const pinned = old.leases.all.find(({ unsaved }) => unsaved.pins?.has('own_password'));
  const kept = pinned && (await pinned.resetAndKeep()) ? pinned : undefined;
  const { state, status, leases } = await renew(host, old);
  // A server keeps the role.
  for (const { name, profile } of old.state.clusters) state.on(name).setProfile(state, profile.role);
  if (kept?.connection.open) {
    const lease = new Lease(leases, kept.cluster, kept.server, kept.connection, false);
    lease.unsaved.pin().set('own_password');
    lease.rest();
  }
  host.link.send(message[3] + 1, okPayload(status));
}

/** As on a server, the session is reset even if the new login fails. */
export async function changeUser(
  host: SessionHost,
  { gate, admissions }: Authorities,
  old: Session,
  message: Message,
): Promise<void> {
  const { id, address, link } = host;
  let session = await renew(host, old);
  let sequence = message[3] + 1;
  let okInfo = '';
  const io: PacketIo = {
    write: (payload) => link.send(sequence++, payload),
    read: async () => {
      const next = await host.nextMessage();
      sequence = next[3] + 1;
      return next.subarray(HEADER_SIZE);
    },
  };
  const { capabilities, mariaCapabilities, collation } = old.state;
  try {
    const who = { id, address, capabilities, collation };
    await gate.changeUser(io, message.subarray(HEADER_SIZE), who, async (identity) => {
      const options = { capabilities, mariaCapabilities, user: identity.user, collation: identity.collation };
      session = host.become(options, await countedLogin(admissions.admit(options, identity.schema)));
      okInfo = identity.okInfo;
    });
    link.send(sequence, okWithInfo(session.status, okInfo));
  } catch (error) {
    if (error instanceof SqlError) link.sendError(sequence, error);
    else if (!host.closed) throw error;
  }
}

/** Starts the session afresh, in the schema that it is in. */
async function renew(host: SessionHost, { state, leases, context, transaction }: Session): Promise<Session> {
  state.end();
  transaction.load.report();
  await leases.abandon();
  const cluster = state.clusters[0].name;
  const defaults = context.clusters.get(cluster)?.primary?.pool.defaultsOf(profileOf(state, cluster)) ?? state.defaults;
  return host.become(state, { cluster, defaults, schema: state.schema });
}
