import t from 'tap';
import { noMysql } from '../support/index.js';
import { playCases } from './player.js';

await t.test('on MySQL', { skip: noMysql }, (t) => playCases(t, 'mysql'));
