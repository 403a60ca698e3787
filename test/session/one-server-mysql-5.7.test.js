import t from 'tap';
import { noOldMysql } from '../support/index.js';
import { playCases } from './player.js';

await t.test('on MySQL 5.7', { skip: noOldMysql }, (t) => playCases(t, 'mysql-5.7'));
