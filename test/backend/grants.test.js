import t from 'tap';
import { Grants } from '../../dist/proxy/backend/grants.js';

const grant = (what, on) => `GRANT ${what} ON ${on} TO \`u\`@\`%\``;

t.test('a privilege on a table counts only where the grants prove it', async (t) => {
  for (const [lines, given, wildcards = true] of [
    [[grant('ALL PRIVILEGES', '*.*')], true],
    [[grant('USAGE', '*.*'), grant('SELECT, TRIGGER', '`my_app`.*')], true],
    [[grant('TRIGGER', '`my\\_%`.*')], true],
    [[grant('TRIGGER', '`my%`.*')], false, false],
    [[grant('TRIGGER', 'my_app.t')], true],
    [[grant('TRIGGER', '`my_app`.`other`')], false],
    [[grant('TRIGGER', '`my%`.`t`')], false],
    [[grant('SELECT, INSERT', '`my_app`.*')], false],
    [[grant('SELECT (`a`, `TRIGGER`, `b`)', '`my_app`.`t`')], false],
    [[grant('SELECT (`a`), TRIGGER', '`my_app`.`t`')], true],
    [[grant('ALL PRIVILEGES', 'PROCEDURE `my_app`.`t`')], false],
    [[grant('TRIGGER', '`my%`.*'), grant('SELECT', '`my_app`.*')], false],
    [[grant('TRIGGER', '*.*'), 'REVOKE TRIGGER ON `my_app`.* FROM `u`@`%`'], false],
    [['GRANT `TRIGGER`@`%` TO `u`@`%`'], false],
  ])
    t.equal(new Grants(lines, wildcards).give(['TRIGGER'], 'my_app', 't'), given, lines.join('; '));
});
