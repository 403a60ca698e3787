import t from 'tap';
import { configureLog, log } from '../../dist/proxy/telemetry/log.js';
import { SqlError } from '../../dist/proxy/wire/errors.js';

/** The lines that `action` logs. */
function logged(t, format, action) {
  configureLog({ level: 'info', format });
  const writes = t.capture(process.stderr, 'write');
  action();
  writes.restore();
  return writes.args().map(([line]) => line);
}

t.test('a line is JSON with its level, time and fields, and lower levels are left out', async (t) => {
  const lines = logged(t, 'json', () => {
    log.debug('unseen');
    log.warn({ server: 'db1:3306' }, 'seen');
  });
  t.equal(lines.length, 1);
  t.match(JSON.parse(lines[0]), { level: 'warn', time: /^\d{4}-.*Z$/, server: 'db1:3306', msg: 'seen' });
});

t.test("neither a password nor a literal in a server's error is logged", async (t) => {
  const err = Object.assign(new SqlError(1062, '23000', "Duplicate entry 'it's-secret' for key 'email'"), {
    sql: "INSERT INTO t VALUES ('secret')",
  });
  const [line] = logged(t, 'json', () => log.error({ err, login: { user: 'app', password: 'secret' } }, 'failed'));
  t.notMatch(line, 'secret');
  t.match(JSON.parse(line), { err: { errno: 1062, message: 'Duplicate entry' }, login: { user: 'app' } });
});

t.test("a client's text cannot forge a line or steer the terminal", async (t) => {
  const [line] = logged(t, 'text', () => log.warn({ user: 'x\n12:00 INFO ok', schema: '\x1b[2J\x9b' }, 'refused'));
  t.match(line, /WARN.* refused {2}user="x\\n12:00 INFO ok" {2}schema=\\x1b\[2J\\x9b\n$/);
});

t.test('a repeated line is cut off, others are not, and the number left out follows', async (t) => {
  let summarize;
  const lines = logged(t, 'json', () => {
    const timers = t.capture(globalThis, 'setTimeout', (callback) => ((summarize = callback), { unref() {} }));
    for (let i = 0; i < 1000; i++) log.warn({ i }, 'again');
    timers.restore();
    log.warn('another');
    summarize();
  }).map((line) => JSON.parse(line));
  t.equal(lines.length, 52);
  t.match(lines.slice(-2), [{ msg: 'another' }, { msg: 'again', repeats_left_out: 950 }]);
});
