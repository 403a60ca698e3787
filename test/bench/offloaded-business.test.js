// The chaos run is only as good as its check of a transaction's snapshot.
import t from 'tap';
import { Business } from '../../dist/bench/business.js';
import { OffloadedBusiness } from '../../dist/bench/offloaded-business.js';
import { connect, startCluster } from '../support/index.js';

const first = () => 0;
const business = new Business(first);
const cluster = await startCluster(t, { replicas: 0, setup: business.setupSql });

/** What a transaction at `level` sees if money crosses the middle of the accounts after each of its text statements. */
async function seenAt(t, level) {
  const connection = await connect(t, cluster.primary);
  await connection.query(`SET SESSION TRANSACTION ISOLATION LEVEL ${level}`);
  const disturbed = {
    execute: (...args) => connection.execute(...args),
    async query(sql) {
      const result = await connection.query(sql);
      await cluster.primary.query('UPDATE accounts SET balance = balance + IF(id = 1, 1, -1) WHERE id IN (1, 999)');
      return result;
    },
  };
  const offloaded = new OffloadedBusiness(business, cluster, first, t.comment.bind(t));
  await offloaded.repeatableRead(disturbed, true);
  return offloaded.seen;
}

t.test('the sums are constant in one snapshot, and found torn in several', async (t) => {
  t.hasStrict(await seenAt(t, 'REPEATABLE READ'), { tornSnapshots: 0, ownWritesWrong: 0, movedToPrimary: 0 });
  t.hasStrict(await seenAt(t, 'READ COMMITTED'), { tornSnapshots: 1 });
});
