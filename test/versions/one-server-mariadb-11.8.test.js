import t from 'tap';
import { playCases } from '../session/player.js';
import { OTHER_VERSIONS } from '../support/engines.js';

const flavor = 'mariadb-11.8';

await t.test('on MariaDB 11.8', { skip: OTHER_VERSIONS[flavor] }, (t) => playCases(t, flavor));
