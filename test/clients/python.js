import { run } from '../support/index.js';
import { program, requirePackages } from './compare.js';

// Debian's packages are for Debian's interpreter, whichever comes first on the PATH.
const PYTHON = '/usr/bin/python3';
await requirePackages(
  ['python3-pymysql', 'python3-cryptography', 'python3-django', 'python3-mysqldb', 'python3-sqlalchemy'],
  [PYTHON, '-c', 'import pymysql, cryptography, django, MySQLdb, sqlalchemy'],
);

/** The program `name` as a function from a port and further arguments to its output. */
export function python(name) {
  return async (port, ...args) => (await run(PYTHON, ['-B', program(name), String(port), ...args])).stdout;
}
