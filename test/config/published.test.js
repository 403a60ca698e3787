// What is shipped beside the schema: the examples, the JSON Schema and the manual's page.
import fs from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import t from 'tap';
import { parse } from 'yaml';
import { allKeys, jsonSchema } from '../../dist/config/json-schema.js';
import { parseSettings } from '../../dist/config/load.js';
import { createAuthority } from '../support/certificates.js';
import { ROOT, scratchFolder } from '../support/index.js';
import { save, SMALLEST } from './files.js';

const read = (name) => fs.readFileSync(path.join(ROOT, name), 'utf8');
const folder = scratchFolder('examples');
const authority = await createAuthority();
const leaf = await authority.issue();
const secrets = { 'proxy.crt': leaf.cert, 'proxy.key': leaf.key, 'database-ca.crt': authority.cert };

/** Loads a text with each variable set to its own name, and each file that it names in place. */
function load(text) {
  for (const [, name] of text.matchAll(/\$\{(\w+)\}/g)) process.env[name] = name;
  for (const [, name] of text.matchAll(/secrets\/([\w.-]+)/g)) save(folder, `secrets/${name}`, secrets[name] ?? name);
  return parseSettings(text, path.join(folder, 'shunt.yaml'));
}

const EXAMPLES = {
  'one-cluster.yaml': { clusters: { main: { replicas: [{ weight: 1 }, { weight: 2 }] } } },
  'shards.yaml': {
    shards: { orders: { ranges: [{ below: '5000000', shard: 0 }] } },
    transactions: { across_clusters: 'atomic' },
  },
  'tenants.yaml': {
    users: { app: { logins: { billing: { password: 'BILLING_PASSWORD' } } } },
    rules: [{}, { group: 'reporting' }],
  },
  'tls.yaml': { tls: { required: true }, admin: { token: 'admin-token' } },
};

t.test('every example loads, and an editor finds no fault in it', async (t) => {
  t.strictSame(fs.readdirSync(path.join(ROOT, 'config/examples')).sort(), Object.keys(EXAMPLES));
  const validate = new Ajv().compile(jsonSchema());
  for (const [name, expected] of Object.entries(EXAMPLES)) {
    const text = read(`config/examples/${name}`);
    t.has(load(text), expected, name);
    t.ok(validate(parse(text)), JSON.stringify(validate.errors));
  }
});

t.test('the JSON Schema marks unknown keys and wrong values, and lets variables pass', async (t) => {
  const validate = new Ajv().compile(jsonSchema());
  const accepts = (line) => validate(parse(`${SMALLEST}${line}`));
  for (const line of ['pol: {}', 'pool: { max: 0 }', 'read_consistency: all', '    replicas: [{ weight: 1 }]'])
    t.notOk(accepts(line), line);
  for (const line of ['pool: { max: "${MAX}" }', 'x-shared: { a: 1 }', 'workers: auto']) t.ok(accepts(line), line);
});

t.test('config/shunt.schema.json is what "shunt schema" prints', async (t) => {
  t.strictSame(JSON.parse(read('config/shunt.schema.json')), JSON.parse(JSON.stringify(jsonSchema())));
});

t.test('docs/configuration.md lists every key with its default, and no other', async (t) => {
  // A table's first heading gives the places in the file that its keys have.
  const documented = new Map();
  let places;
  for (const line of read('docs/configuration.md').split('\n')) {
    const [, first, second] = line.split('|').map((cell) => cell.trim());
    const names = [...(first ?? '').matchAll(/`([^`]+)`/g)].map(([, name]) => name);
    if (!line.startsWith('|')) places = undefined;
    else if (first.startsWith('Key')) places = names.length > 0 ? names.map((name) => `${name}.`) : [''];
    else for (const place of places ?? []) for (const name of names) documented.set(place + name, second);
  }
  const keys = allKeys().map(({ path, default: value }) => {
    const name = path.join('.').replace(/^clusters\.\*\.(primary|replicas\.\*)\./, 'SERVER.');
    // An override has the keys of the section that it overrides.
    const overridden = /^(?:SERVER|clusters\.\*)\.((?:pool|monitor|hold)\..*)/.exec(name)?.[1];
    return { name: overridden ?? name, value };
  });
  t.strictSame([...documented.keys()].sort(), [...new Set(keys.map(({ name }) => name))].sort());
  for (const { name, value } of keys) {
    if (value !== undefined && typeof value !== 'object') t.equal(documented.get(name), `\`${value}\``, name);
  }
});

t.test('every YAML sample in the guides loads', async (t) => {
  for (const page of ['configuration', 'migrating', 'pools']) {
    const samples = [...read(`docs/${page}.md`).matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => parse(text));
    t.ok(samples.length > 0, page);
    for (const sample of samples) t.ok(load(JSON.stringify({ ...parse(SMALLEST), ...sample })));
  }
});
