/** What the primary's address says of who should be the primary. To change it, or to move the name, is to vouch for a server. */
import { formatAddress } from '../../config/address.js';
import { isSameServer } from '../backend/instance.js';
import { isReadOnly, type Member } from './topology.js';

/** For this long after a name has moved, some resolver may still give its old address. */
export const STALE_ANSWER_TIME = 120_000;

export const haveSameAddress = (one: Member, other: Member): boolean =>
  formatAddress(one.settings.address) === formatAddress(other.settings.address);

export class Naming<M extends Member> {
  /** The one that the file calls the primary, or the last that it did before its name came to stand for several. */
  named: M | undefined = undefined;
  /** By instance, when the name left a primary that had not been seen to step down. */
  private readonly deserted = new Map<string | undefined, number>();

  isDeserted({ instance }: Pick<Member, 'instance'>): boolean {
    return this.deserted.has(instance);
  }

  pardon({ instance }: M): void {
    this.deserted.delete(instance);
  }

  /** True if `named` is vouched for from now on. `barred` says that the server named so far may not be the primary. */
  update(named: M | undefined, primary: M | undefined, barred: boolean, now: number): boolean {
    const before = this.named;
    const wasDeserted = named !== undefined && this.isDeserted(named);
    for (const [instance, at] of this.deserted) if (now - at > STALE_ANSWER_TIME) this.deserted.delete(instance);
    this.named = named ?? before;
    if (!before || !named) return false;
    if (!haveSameAddress(before, named)) {
      this.deserted.clear();
      return true;
    }
    if (wasDeserted) return !this.isDeserted(named);
    if (isSameServer(before, named)) return false;
    if (!isReadOnly(before) && (barred || isSameServer(before, primary))) this.deserted.set(before.instance, now);
    // A former primary that comes back in a new container is another instance, and as stale as before.
    return !barred;
  }
}
