import t from 'tap';
import { noMysql } from '../support/index.js';
import { playCases } from './player.js';

await t.test('on MySQL 8.4', { skip: noMysql }, (t) => playCases(t, 'mysql-8.4'));
