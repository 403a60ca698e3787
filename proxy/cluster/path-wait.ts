/**
 * Waits for a replica where the primary's position means nothing to it. Each server on the path in turn is waited for
 * until it has what the one before it has then.
 */
import type { ControlLine } from '../backend/control.js';
import { replicationOf } from '../backend/replication.js';
import type { Hop } from './paths.js';
import type { Server } from './server.js';

/** A whole number, and not 0, which MySQL takes for "for ever". */
export const WAIT_SECONDS = 1;
export const WAIT_DEADLINE = WAIT_SECONDS * 1000 + 5000;

/** The outcome of a statement that gives 1, 0 after its time, or NULL. */
export function hasArrived(answer: string | null): boolean {
  if (answer === null) throw new Error('it is not applying what it replicates');
  return answer === '1';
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
    const end = await from.log.end();
    if (!end) throw new Error(`${from.name} does not say where its binary log ends`);
    const ask = (): Promise<string | null> =>
      line.use((control) =>
        control.value(replicationOf(control.identity).logWaitSql(end, WAIT_SECONDS, channel.name), WAIT_DEADLINE),
      );
    while (goesOn()) if (hasArrived(await ask())) return true;
    return false;
  }

  private drop(server: Server): void {
    this.lines.get(server)?.close();
    this.lines.delete(server);
  }
}
