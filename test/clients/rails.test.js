import t from 'tap';
import { noDebian } from '../support/programs.js';
import { behavesAsDirect, onEachServer, program } from './compare.js';
import { ruby } from './toolchains.js';

const EXPECTED = [
  '    t.index ["paid", "total"], name: "index_orders_on_paid_and_total"',
  '  add_foreign_key "orders", "customers", on_delete: :cascade',
  'rolled back to 1 ["id", "customer_id", "amount"]',
  'advisory lock true ActiveRecord::ConcurrentMigrationError',
  'released true :none',
  'migrated again 2 true',
  'schema loaded ["ar_internal_metadata", "customers", "orders", "schema_migrations"]',
  'round trip true "12.5" true true',
  'totals 5100 [100, 1]',
  'refused ActiveRecord::RecordNotUnique ActiveRecord::InvalidForeignKey',
  'cascade 0',
  'before commit 0',
  'after commit ["kept", "nested"]',
  'sees new rows :read_committed true',
  'sees new rows :repeatable_read false',
  'optimistic ActiveRecord::StaleObjectError',
  'pessimistic ActiveRecord::LockWaitTimeout',
  'visits 41',
  'found by another connection 80',
  'active after KILL false',
  'reconnected 1 [nil, 2147483, 1]',
];

t.test('ActiveRecord', { skip: noDebian }, async (t) => {
  const runRuby = await ruby();

  onEachServer(t, async (t, stack) => {
    for (const prepared of [false, true]) {
      const client = (port) => {
        const url = `mysql2://app:app@127.0.0.1:${port}/app?encoding=utf8mb4&pool=10&prepared_statements=${prepared}`;
        return runRuby(program('rails_shop/main.rb'), url);
      };
      await t.test(`works as on a plain server ${prepared ? 'with' : 'without'} prepared statements`, (t) =>
        behavesAsDirect(t, stack, client, [...EXPECTED, `prepares ${prepared}`]),
      );
    }
  });
});
