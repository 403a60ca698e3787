import t from 'tap';
import { playCases } from '../session/player.js';
import { OTHER_VERSIONS } from '../support/engines.js';

const flavor = 'mysql-9.6';

await t.test('on MySQL 9.6', { skip: OTHER_VERSIONS[flavor] }, (t) => playCases(t, flavor));
