import { parseSettings } from '../../dist/config/load.js';
import { Router } from '../../dist/proxy/routing/router.js';
import { MARIADB, scanned } from '../sql/support.js';

let port = 1;
/** A cluster that is never dialled: routing is pure. */
export const cluster = (rest) => ({ primary: `127.0.0.1:${port++}`, ...rest });

/** A router for a file, with shorthands that take a client's state as their last argument. */
export function routing(file) {
  const settings = parseSettings(
    JSON.stringify({ monitor: { user: 'm', password: 'm' }, users: { app: { password: 'app' } }, ...file }),
  );
  const router = new Router(settings);
  const client = ({ user = 'app', ...state } = {}) => ({ user: settings.users[user], mode: MARIADB, ...state });
  const route = (sql, { parameters, ...state } = {}) =>
    router.route(
      { ...scanned(sql, state.mode), sql: () => Buffer.from(sql), parameters: () => parameters },
      client(state),
    );
  /** The route's `field`, or the code of its refusal. */
  const brief = (field) => (sql, state) => {
    const chosen = route(sql, state);
    return chosen.type === 'refused'
      ? chosen.refusal.code
      : (chosen.targets ?? [chosen.target]).map((target) => field(target, chosen)).join(' ');
  };
  return {
    settings,
    router,
    client,
    route,
    where: brief(({ cluster, schema }) => (schema ? `${cluster}.${schema}` : cluster)),
    why: brief((_, { role, reason }) => `${role}:${reason}`),
  };
}
