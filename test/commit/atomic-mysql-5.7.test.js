// MySQL 5.7 keeps a prepared branch on its connection, and can forget it in a crash.
import t from 'tap';
import { noOldMysql } from '../support/index.js';
import { testAtomicCommits } from './atomic-suite.js';

await t.test('with MySQL 5.7', { skip: noOldMysql }, (t) => testAtomicCommits(t, 'mysql-5.7'));
