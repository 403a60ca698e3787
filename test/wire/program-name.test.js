import t from 'tap';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { parseResponse, termsPayload } from '../../dist/proxy/wire/handshake.js';
import { lenencBytes } from '../../dist/proxy/wire/packets.js';

const capabilities = Capability.PROTOCOL_41 | Capability.SECURE_CONNECTION | Capability.CONNECT_ATTRS;
const attributes = (...texts) => lenencBytes(Buffer.concat(texts.map(lenencBytes)));
const programIn = (tail) =>
  parseResponse(
    Buffer.concat([termsPayload({ capabilities, mariaCapabilities: 0, collation: 45 }), Buffer.from('app\0\0'), tail]),
  ).program;

t.test("a client's program is its program_name, or else its driver", async (t) => {
  t.equal(programIn(attributes('_client_name', 'libmariadb', 'program_name', 'caisse-é')), 'caisse-é');
  t.equal(programIn(attributes('program_name', '', '_client_name', 'libmariadb')), 'libmariadb');
  t.equal(programIn(attributes('_os', 'program_name')), undefined);
});

t.test('the name is short, and has nothing that a terminal would act on', async (t) => {
  t.equal(programIn(attributes('program_name', 'a\x1b[2J\n\u202eb')), 'a?[2J??b');
  t.equal(programIn(attributes('program_name', 'x'.repeat(5000))), 'x'.repeat(64));
});

t.test('attributes that are missing or damaged fail no login', async (t) => {
  const whole = attributes('program_name', 'shop', '_os', 'Linux');
  t.equal(programIn(whole.subarray(0, -2)), 'shop');
  for (const tail of [Buffer.alloc(0), whole.subarray(0, 8), Buffer.alloc(9, 0xff)])
    t.equal(programIn(tail), undefined);
});
