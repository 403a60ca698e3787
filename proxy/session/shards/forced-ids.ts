/** Gives a copy the ids that the first one has generated. An `insert_id` that no row uses would go to the next INSERT. */
import { readValues } from '../../backend/initialize.js';
import { assignment } from '../../backend/variables.js';
import type { Lease } from '../lease/lease.js';
import type { Placement } from '../plan/types.js';
import type { Part, PartOptions, PartRunner, Written } from './write-parts.js';

export class ForcedIds {
  /** Its connection has an `insert_id` that cannot be taken back. */
  private spoiled: Lease | undefined = undefined;

  /** Runs a part whose first generated id is to be `id`. If that has not been used, the write must fail. */
  async run(runner: PartRunner, part: Part, options: PartOptions, id: string): Promise<Written> {
    let told: Lease | undefined;
    const beforeSend = async (lease: Lease, plan: Placement): Promise<void> => {
      await options.beforeSend?.(lease, plan);
      told = lease;
      await lease.query(`SET ${assignment('insert_id', id)}`);
    };
    let used = false;
    try {
      const written = await runner.run(part, { ...options, beforeSend });
      used = written.generatedId === id;
      return written;
    } finally {
      if (told && !used) await this.withdraw(told);
    }
  }

  /** Once the write has been undone. A client whose transaction or pin needs that connection loses its own. */
  async closeSpoiled(): Promise<void> {
    const lease = this.spoiled;
    if (!lease || !(await lease.reclaim())) return;
    await lease.vacate();
    if (lease.state.type !== 'ended')
      lease.connection.abort('a failed write to a copied table left it with an insert_id');
  }

  private async withdraw(lease: Lease): Promise<void> {
    const { connection } = lease;
    if (lease.state.type === 'ended') return;
    // After a deadlock, the pool may be taking it back already.
    connection.requireReset();
    if (!(await lease.reclaim())) return;
    const clear = async (): Promise<boolean> => {
      const { clearInsertId } = connection.dialect;
      if (clearInsertId) await connection.query(clearInsertId);
      return (await readValues(connection, ['@@session.insert_id']))[0] === '0';
    };
    if (!(await lease.use(clear).catch(() => false))) {
      connection.requireClose();
      this.spoiled = lease;
    }
    lease.rest();
  }
}
