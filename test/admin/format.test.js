import t from 'tap';
import { percent } from '../../proxy/admin/page/format.js';

t.test('a share is shown as none or all only if it is', async (t) => {
  t.strictSame([0, 0.001, 0.5, 0.994, 0.999, 1].map(percent), ['0%', '<1%', '50%', '99%', '>99%', '100%']);
});
