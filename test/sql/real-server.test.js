import t from 'tap';
import { quoteName, textLiteral } from '../../dist/proxy/sql/quote.js';
import { FLAVORS } from '../support/index.js';
import { checkScanner } from './scanner-claims.js';
import { bytes } from './support.js';

for (const flavor of FLAVORS) t.test(flavor, (t) => checkScanner(t, flavor));

t.test('a name or a character set that cannot be quoted is refused', async (t) => {
  t.throws(() => quoteName(bytes('a\xe0'), 'gbk'), { code: 'malformed_name' });
  t.throws(() => quoteName(bytes('\xe0`a'), 'gbk'), { code: 'malformed_name' });
  t.throws(() => quoteName('a\0', 'utf8mb4'), { code: 'malformed_name' });
  t.throws(() => textLiteral(bytes('a'), "x'"), { code: 'malformed_name' });
  t.same(quoteName('表', 'sjis'), bytes('`\x95\\`'));
});
