import t from 'tap';
import { noMysql } from '../support/index.js';
import { playCases } from './player.js';

await t.test('on MySQL 5.7', { skip: noMysql }, (t) => playCases(t, 'mysql-5.7', { listing: false }));
