/** `shunt explain`: where a statement would go, for a client that has just logged in. It connects to nothing. */
import { buffer } from 'node:stream/consumers';
import { suggest } from '../../config/faults.js';
import { loadSettings } from '../../config/load.js';
import { anyOf } from '../../config/patterns.js';
import type { Settings, UserSettings } from '../../config/settings.js';
import { decodeText } from '../../config/text-file.js';
import { accountNamed } from '../../config/users.js';
import { describeMerge } from '../merge/strategy.js';
import { describeReason, nextStep } from '../routing/reasons.js';
import type { Route, Target } from '../routing/route.js';
import { Router } from '../routing/router.js';
import { lexMode } from '../sql/mode.js';
import { scan } from '../sql/scan.js';
import { Refusal } from '../wire/errors.js';
import { Exit, UsageError } from './exit.js';

/** The version decides only which executable comments count; the newest server runs the most. */
const SERVERS = { mariadb: { mariadb: true, version: 999_999 }, mysql: { mariadb: false, version: 99_999 } };

export interface ExplainOptions {
  config: string;
  user?: string;
  schema?: string;
  /** The values of the statement's `?`. */
  param?: string[];
  dialect: keyof typeof SERVERS;
  sqlMode: string;
  json?: boolean;
}

type Answer = Record<string, string | undefined>;

function userOf({ users, server_accounts: accounts }: Settings, given: string | undefined): UserSettings {
  const [name] = [given ?? [], Object.keys(users), accounts?.names ?? []].flat();
  if (Object.hasOwn(users, name)) return users[name];
  if (accounts && anyOf(accounts.names)(name)) return accountNamed(accounts, name);
  throw new UsageError(`the file has no user "${name}"; ${suggest(name, Object.keys(users))}`);
}

const listOf = (targets: readonly Target[]): string =>
  targets.map(({ cluster, schema }) => (schema ? `${cluster} (${schema})` : cluster)).join(', ');

function answerOf(route: Route): Answer {
  if (route.type === 'refused') return { refused: route.refusal.code, why: route.refusal.message };
  if (route.type === 'every_shard')
    return { cluster: listOf(route.targets), role: 'primary', reason: 'write', why: 'DDL goes to every shard.' };
  if (route.type === 'across_shards')
    return {
      ...answerOf(route.routes[0]),
      cluster: listOf(route.routes.map(({ target }) => target)),
      schema: undefined,
    };
  const { target, role, reason, group } = route;
  const next = nextStep(role, reason) ?? undefined;
  return { cluster: target.cluster, schema: target.schema, role, group, reason, why: describeReason(reason), next };
}

export async function explain(statement: string | undefined, options: ExplainOptions): Promise<void> {
  const settings = loadSettings(options.config);
  const user = userOf(settings, options.user);
  const text = statement ?? (process.stdin.isTTY ? '' : decodeText(await buffer(process.stdin)));
  if (text.trim() === '') throw new UsageError('give a statement, in quotes or on standard input');

  const sql = Buffer.from(text);
  const mode = lexMode({ sqlMode: options.sqlMode, charset: 'utf8mb4', ...SERVERS[options.dialect] });
  const { shape, hints } = scan(sql, 0, sql.length, mode);
  let route = new Router(settings).route(
    { shape, hints, sql: () => sql, parameters: () => options.param && [options.param] },
    { user, schema: options.schema, mode, routeVariable: undefined, clusterVariable: undefined },
  );

  let merge: string | undefined;
  try {
    if (route.type === 'across_shards')
      merge = describeMerge({ facts: shape.facts, mode, sql: () => sql }, route.spread);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    route = { type: 'refused', refusal: error };
  }

  const answer: Answer = { shape: shape.text, user: user.name, ...answerOf(route), merge };
  const lines = Object.entries(answer).flatMap(([key, value]) => (value ? `${`${key}:`.padEnd(9)}${value}` : []));
  process.stdout.write(`${options.json ? JSON.stringify(answer) : lines.join('\n')}\n`);
  if (route.type === 'refused') process.exitCode = Exit.FAILED;
}
