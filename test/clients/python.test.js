import t from 'tap';
import { behavesAsDirect, onEachServer } from './compare.js';
import { python } from './python.js';

onEachServer(t, async (t, stack) => {
  await t.test('PyMySQL works as on a plain server', (t) =>
    behavesAsDirect(t, stack, python('pymysql_client.py'), [
      'before commit 0',
      'after commit 1',
      'after rollback 1',
      'duplicate 1062',
      'streamed 3001',
      'out parameter 42',
    ]),
  );

  await t.test('Django migrates both ways and its ORM works as on a plain server', (t) =>
    behavesAsDirect(t, stack, python('django_shop/main.py'), [
      '  Unapplying shop.0002_details... OK',
      "totals {'total__sum': 4950}",
      'matched 10',
      'after the savepoint 100 1000',
      'cascade 101 0',
    ]),
  );
});
