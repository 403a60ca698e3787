import t from 'tap';
import { Throttle } from '../../../dist/proxy/session/login/throttle.js';

const HERE = '192.0.2.1';
const fail = (throttle, count, name = () => 'app') =>
  Array.from({ length: count }, (_, i) => throttle.failed(HERE, name(i)));

t.test('five failures are free, and then the delay doubles up to two seconds', async (t) => {
  t.strictSame(fail(new Throttle(), 13), [0, 0, 0, 0, 0, 50, 100, 200, 400, 800, 1600, 2000, 2000]);
});

t.test('trying many names is slowed like trying one', async (t) => {
  t.equal(fail(new Throttle(), 7, (i) => `user${i}`).at(-1), 100);
});

t.test('the name that was guessed at waits even with the right password, until it has logged in', async (t) => {
  const throttle = new Throttle();
  fail(throttle, 7);
  t.equal(throttle.delay(HERE, 'app'), 200);
  t.equal(throttle.delay(HERE, 'reports'), 0, 'another user at that address does not');
  t.equal(throttle.delay('192.0.2.2', 'app'), 0, 'nor does that user elsewhere');
  throttle.succeeded(HERE, 'app');
  t.equal(throttle.delay(HERE, 'app'), 0);
  t.equal(throttle.failed(HERE, 'app'), 200, "a success does not wipe the address's record");
});
