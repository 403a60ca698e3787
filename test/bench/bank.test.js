// The chaos and crash runs are only as good as their audit.
import t from 'tap';
import { Bank, BANK_SQL } from '../../dist/bench/bank.js';
import { connect, startCluster } from '../support/index.js';

const { primary } = await startCluster(t, { replicas: 0, setup: BANK_SQL });
const connection = await connect(t, primary);
const bank = new Bank();
await bank.transfer(connection, { schema: 'app', id: 1 }, { schema: 'app', id: 2 }, 10);
await bank.note(connection, { schema: 'app', id: 3 });

async function brokenAfter(damage) {
  await primary.query(`BEGIN; ${damage}`);
  const checks = await bank.audit([{ schema: 'app', server: primary }]);
  await primary.query('ROLLBACK');
  return checks.filter(({ holds }) => !holds).map(({ claim }) => claim);
}

t.test('the audit passes sound books and finds each kind of damage', async (t) => {
  t.same(await brokenAfter('DO 0'), []);
  t.same(await brokenAfter('UPDATE accounts SET balance = balance + IF(id = 5, 1, -1) WHERE id IN (5, 6)'), [
    'the balances add up',
  ]);
  t.same(await brokenAfter('DELETE FROM entries WHERE account = 3'), [
    'every acknowledged write is there (1 of 2 lost)',
  ]);
  t.same(
    await brokenAfter('INSERT INTO entries SELECT NULL, transfer, account, amount FROM entries WHERE account = 3'),
    ['no write is there in part or twice (1 are)'],
  );
  t.match(
    await brokenAfter('DELETE FROM entries WHERE account = 2; UPDATE accounts SET balance = balance - 10 WHERE id = 2'),
    [/balances/, /in part/],
  );
});
