import t from 'tap';
import { matchesHost, selectable, selectAlike } from '../../dist/proxy/backend/hosts.js';
import { confirmedName, sourceOf } from '../../dist/proxy/session/login/origin.js';

const at = (ip, name) => ({ ip, name });
/** `@host` is an anonymous account. */
const accounts = (...hosts) => hosts.map((host) => ({ user: host[0] === '@' ? '' : 'u', host: host.replace('@', '') }));

t.test('a host is a pattern for the address or the name, or a subnet', async (t) => {
  for (const [host, source, matches] of [
    ['%', at('10.1.2.3'), true],
    ['', at(undefined, 'localhost'), true],
    ['10.1.%', at('10.1.2.3'), true],
    ['10.1.%', at('10.10.2.3'), false],
    ['10.1.2._', at('10.1.2.34'), false],
    ['10.1.0.0/255.255.0.0', at('10.1.2.3'), true],
    ['10.1.0.0/16', at('10.2.2.3'), false],
    ['192.168.0.0/16', at('192.168.2.3'), true],
    ['10.1.2.3/32', at('10.1.2.3'), true],
    ['10.1.2.3/16', at('10.1.2.3'), false],
    ['0.0.0.0/0', at('10.1.2.3'), true],
    ['10.0.0.0/8', at('::1'), false],
    ['%.Example.com', at('10.1.2.3', 'web.example.COM'), true],
    ['127.0.0.1', at(undefined, 'localhost'), false],
    ['localhost', at('127.0.0.1'), false],
  ]) {
    t.equal(matchesHost(host, source), matches, `${host} and ${source.ip}, ${source.name}`);
  }
});

t.test('the most specific account is selected, and all that some server might put first', async (t) => {
  for (const [hosts, selected] of [
    [['%', '10.%', '10.1.%'], ['10.1.%']],
    [['10.1.2.%', '10.0.0.0/255.0.0.0'], ['10.0.0.0/255.0.0.0']],
    [['%', '@10.1.2.3'], ['10.1.2.3']],
    [['%.3', '%'], ['%.3']],
    [
      ['10.1.2.3', '10.0.0.0/8', '%'],
      ['10.1.2.3', '10.0.0.0/8'],
    ],
    [
      ['10.%', '%.1.2.3'],
      ['10.%', '%.1.2.3'],
    ],
  ]) {
    t.strictSame(
      selectable(accounts(...hosts), at('10.1.2.3')).map(({ host }) => host),
      selected,
      `${hosts}`,
    );
  }
  t.match(selectable(accounts('@%', '%'), at('10.1.2.3')), { length: 1, 0: { user: 'u' } });
});

t.test('two sources are alike only if no order of the accounts could part them', async (t) => {
  const alike = (...hosts) => selectAlike(accounts(...hosts), at('10.1.2.3'), at('10.1.9.9'));
  t.ok(alike('%'));
  t.ok(alike('10.1.%', '%', '10.2.%'));
  t.ok(alike('10.0.0.0/8', '10.1.0.0/16', '10.1.9.%'));
  t.notOk(alike('%', '10.1.9.%'));
  t.notOk(alike('%', '10.1.2.3'));
  t.notOk(alike('%', '@10.1.9.9'));
  t.notOk(alike('10.%', '%.1.9.9'));
  t.notOk(alike('10.0.0.0/8', '10.1.9.9%'));
  t.notOk(alike('11.%'));
});

t.test("a client on the proxy's machine has the proxy's address, unless the server is there too", async (t) => {
  const source = (address, proxy, more) =>
    sourceOf({ address, relayed: false, ...more }, { accounts: accounts('%'), proxy, ...more });
  const [far, near] = [at('10.0.0.7'), at('127.0.0.1')];
  t.strictSame(await source('127.0.0.1', far), far);
  t.strictSame(await source('localhost', far), far);
  t.strictSame(await source('127.0.0.1', far, { relayed: true }), at('127.0.0.1'));
  t.strictSame(await source('localhost', near), at(undefined, 'localhost'));
  t.strictSame(await source('::1', near, { resolvesNames: true }), at('::1', 'localhost'));
  t.strictSame(await source('FD00:0:0:0:0:0:0:1', far), at('fd00::1'));
});

t.test("a client's name counts only if it leads back to the address, and a failed lookup is no answer", async (t) => {
  const fail = (code) => () => Promise.reject(Object.assign(new Error(code), { code }));
  const dns = (hostname, address) => ({ lookupService: async () => ({ hostname }), lookup: async () => [{ address }] });
  t.equal(await confirmedName('10.0.0.1', dns('web.example', '10.0.0.1')), 'web.example');
  t.equal(await confirmedName('10.0.0.1', dns('web.example', '10.0.0.2')), undefined);
  t.equal(await confirmedName('10.0.0.1', dns('10.9.evil.example', '10.0.0.1')), undefined);
  t.equal(await confirmedName('10.0.0.1', { lookupService: fail('ENOTFOUND') }), undefined);
  await t.rejects(confirmedName('10.0.0.1', { lookupService: fail('EAI_AGAIN') }), /EAI_AGAIN/);
});
