/**
 * Waits for a replica where the primary's position means nothing to it. Each server on the path in turn is waited for
 * until it has what the one before it has then.
 */
import type { Control, ControlLine } from '../backend/control.js';
import { type Channel, isRelaying, readChannel, RELAY_VARIABLES } from '../backend/replication-status.js';
import { replicationOf } from '../backend/replication.js';
import type { Hop } from './paths.js';
import type { Server } from './server.js';

/** A whole number, and not 0, which MySQL takes for "for ever". */
export const WAIT_SECONDS = 1;
export const WAIT_DEADLINE = WAIT_SECONDS * 1000 + 5000;

/** The setting is fixed when a server starts. */
const relaying = new WeakSet<Control>();

/** The outcome of a statement that gives 1, 0 after its time, or NULL. */
export function hasArrived(answer: string | null): boolean {
  if (answer === null) throw new Error('it is not applying what it replicates');
  return answer === '1';
}

/** Without this, a server's log stands still, and whoever follows it seems to have everything. */
async function requireRelaying(control: Control, { name }: Server): Promise<void> {
  if (relaying.has(control)) return;
  if (!isRelaying(await control.variables(RELAY_VARIABLES)))
    throw new Error(`${name} does not log what it replicates: set log_slave_updates there`);
  relaying.add(control);
}

/** A place in one server's log would pass in another's, and the channel may have got another source since its check. */
async function requireSource(control: Control, { name, host, port, sourceId }: Channel): Promise<void> {
  const channels = (await control.query(replicationOf(control.identity).statusSql)).map(readChannel);
  const now = channels.find((each) => each.name === name);
  if (now?.host !== host || now.port !== port || now.sourceId !== sourceId) throw new Error('its source has changed');
}

export class PathWait {
  private readonly lines = new Map<Server, ControlLine>();

  /** True once the path's last server has all that was committed on its first before this call. */
  async pass(path: readonly Hop<Server>[], goesOn: () => boolean): Promise<boolean> {
    for (const server of this.lines.keys()) if (!path.some(({ to }) => to === server)) this.drop(server);
    for (const hop of path) if (!goesOn() || !(await this.cross(hop, goesOn))) return false;
    return true;
  }

  close(): void {
    for (const server of this.lines.keys()) this.drop(server);
  }

  private async cross({ from, to, channel }: Hop<Server>, goesOn: () => boolean): Promise<boolean> {
    const line = this.lines.get(to) ?? to.controlLine();
    this.lines.set(to, line);
    const product = to.known?.membership?.product;
    if (!channel) {
      await line.use(async (control) => product?.catchUp(control, WAIT_DEADLINE));
      return product !== undefined;
    }
    await this.lines.get(from)?.use((control) => requireRelaying(control, from));
    const end = await from.log.end();
    if (!end) throw new Error(`${from.name} does not say where its binary log ends`);
    const ask = (): Promise<string | null> =>
      line.use((control) =>
        control.value(replicationOf(control.identity).logWaitSql(end, WAIT_SECONDS, channel.name), WAIT_DEADLINE),
      );
    while (!hasArrived(await ask())) if (!goesOn()) return false;
    await line.use((control) => requireSource(control, channel));
    return true;
  }

  private drop(server: Server): void {
    this.lines.get(server)?.close();
    this.lines.delete(server);
  }
}
