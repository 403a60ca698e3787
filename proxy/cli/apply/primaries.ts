/** Finds each cluster's primary as the proxy would, and logs in there. */
import type { ClusterSettings, Login, Settings } from '../../../config/settings.js';
import { loginsOf } from '../../../config/users.js';
import type { Connection } from '../../backend/connection.js';
import { plainProfile } from '../../backend/dial.js';
import type { Dialect } from '../../backend/dialect.js';
import { readValues } from '../../backend/initialize.js';
import { openUnpooled } from '../../backend/unpooled.js';
import { areWritable, WRITABLE_IF_OFF } from '../../backend/writable.js';
import { assignsIds } from '../../cluster/paths.js';
import type { ModeValues } from '../../sql/script-mode.js';
import { Capability } from '../../wire/constants.js';
import { examineCluster } from '../doctor/examine.js';
import { UsageError } from '../exit.js';
import { askSecret } from '../prompt.js';

const PASSWORD_VARIABLE = 'SHUNT_APPLY_PASSWORD';

/** The logins to try on a cluster. */
export type Logins = (cluster: string) => Login[];

export interface Primary {
  readonly name: string;
  readonly dialect: Dialect;
  /** Those of a new connection. */
  readonly modeValues: ModeValues;
  /** As the account sees them. */
  readonly schemas: readonly string[];
  /** Galera would override a session's numbering of new rows. */
  readonly assignsIds: boolean;
  open(): Promise<Connection>;
}

export async function loginsFor({ users }: Settings, given: string | undefined): Promise<Logins> {
  const user = given ?? Object.keys(users).at(0);
  if (user === undefined) throw new UsageError('the file has no users; name an account with --user');
  if (Object.hasOwn(users, user)) {
    if (users[user].read_only) throw new UsageError(`users.${user} is read_only; name another account with --user`);
    return (cluster) => loginsOf(users[user], cluster);
  }
  const password =
    process.env[PASSWORD_VARIABLE] ?? (process.stdin.isTTY ? await askSecret(`Password of ${user}: `) : undefined);
  if (password === undefined)
    throw new UsageError(`the file does not list that user; put its password in ${PASSWORD_VARIABLE}`);
  return () => [{ user, password }];
}

export async function readModeValues(connection: Connection): Promise<ModeValues> {
  const [mode, charset] = await readValues(connection, ['@@sql_mode', '@@character_set_client']);
  return { sql_mode: mode ?? '', character_set_client: charset ?? '' };
}

/** `read_only` would not stop an account with SUPER. */
export async function isWritable(connection: Connection): Promise<boolean> {
  const values = await readValues(
    connection,
    WRITABLE_IF_OFF.map((name) => `@@global.${name}`),
  );
  return areWritable(Object.fromEntries(WRITABLE_IF_OFF.map((name, i) => [name, values[i]])));
}

export async function findPrimary(cluster: ClusterSettings, logins: Logins): Promise<Primary> {
  const { proposal } = await examineCluster(cluster, []);
  if (!proposal.winner) throw new Error(`there is no primary: ${proposal.obstacle}. Run "shunt doctor".`);
  const { name, settings: server } = proposal.winner;
  const capabilities = Capability.MULTI_STATEMENTS | Capability.MULTI_RESULTS;
  const open = async (): Promise<Connection> => {
    const connection = await openUnpooled(server, { ...plainProfile(logins(cluster.name)), capabilities });
    // A server may overrule the character set of the login.
    await connection.within(server.pool.connect_timeout, connection.query('SET NAMES utf8mb4, autocommit = 1'));
    return connection;
  };
  const connection = await open();
  try {
    const modeValues = await readModeValues(connection);
    const { rows } = await connection.query('SHOW DATABASES');
    const schemas = rows.map(([schema]) => String(schema));
    return { name, dialect: connection.dialect, modeValues, schemas, assignsIds: assignsIds(proposal.winner), open };
  } finally {
    connection.close();
  }
}
