import t from 'tap';
import { checkScanner } from '../sql/scanner-claims.js';
import { OTHER_VERSIONS } from '../support/engines.js';

for (const [flavor, skip] of Object.entries(OTHER_VERSIONS)) t.test(flavor, { skip }, (t) => checkScanner(t, flavor));
