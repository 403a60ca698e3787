import t from 'tap';
import { run } from '../support/index.js';
import { behavesAsDirect, program, requirePackages, startStack } from './compare.js';

// Debian's packages are for Debian's interpreter, whichever comes first on the PATH.
const PYTHON = '/usr/bin/python3';
await requirePackages(
  ['python3-pymysql', 'python3-django', 'python3-mysqldb'],
  [PYTHON, '-c', 'import pymysql, django, MySQLdb'],
);
const python = (name) => async (port) => (await run(PYTHON, ['-B', program(name), String(port)])).stdout;

const stack = await startStack(t);

t.test('PyMySQL works as on a plain server', (t) =>
  behavesAsDirect(t, stack, python('pymysql_client.py'), [
    'before commit 0',
    'after commit 1',
    'after rollback 1',
    'duplicate 1062',
    'streamed 3001',
    'out parameter 42',
  ]),
);

t.test('Django migrates both ways and its ORM works as on a plain server', (t) =>
  behavesAsDirect(t, stack, python('django_shop/main.py'), [
    '  Unapplying shop.0002_details... OK',
    "totals {'total__sum': 4950}",
    'matched 10',
    'after the savepoint 100 1000',
    'cascade 101 0',
  ]),
);
