import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { stringify } from 'yaml';
import { ConfigError, parseSettings } from '../../dist/config/load.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../dist/config/units.js';
import { ROOT } from '../support/index.js';
import { fileWith } from './files.js';

// A load costs a thousand times what a packet does, so a long run gives it that much less.
const options = { seed: 20_260, numRuns: Math.max(400, Number(process.env.FUZZ_RUNS ?? 0) / 100) };
const samples = ['shards', 'tenants'].map((name) =>
  fs.readFileSync(path.join(ROOT, `config/examples/${name}.yaml`), 'utf8').replace(/\$\{\w+\}/g, 'secret'),
);
const PIECES = [
  '',
  ' ',
  '\n',
  '\t',
  ': ',
  '- ',
  '? ',
  '[',
  ']',
  '{',
  '}',
  ',',
  '"',
  "'",
  '&a ',
  '*a',
  '<<: ',
  '!',
  '|',
  '#',
  '${',
  '~',
  '0',
  '[]',
  '{}',
  '---\n',
];

t.test('a damaged file gives settings or faults, never another error', async (t) => {
  const edit = fc.tuple(fc.nat(2000), fc.nat(12), fc.constantFrom(...PIECES));
  const property = fc.property(
    fc.constantFrom(...samples),
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    (sample, edits) => {
      const text = edits.reduce(
        (whole, [at, cut, piece]) => whole.slice(0, at % whole.length) + piece + whole.slice((at % whole.length) + cut),
        sample,
      );
      try {
        const { clusters, default_cluster } = parseSettings(text);
        return Object.hasOwn(clusters, default_cluster);
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        return error.faults.length > 0;
      }
    },
  );
  t.doesNotThrow(() => fc.assert(property, options));
});

t.test('a password that a YAML writer has quoted comes back unchanged', async (t) => {
  const passwords = fc.string().filter((text) => !text.includes('${'));
  const property = fc.property(passwords, (password) => {
    const text = stringify(JSON.parse(fileWith({ users: { app: { password } } })));
    return parseSettings(text).users.app.password === password;
  });
  t.doesNotThrow(() => fc.assert(property, options));
});

t.test('printed durations and sizes read back as they were', async (t) => {
  const amounts = fc.tuple(fc.nat(5000), fc.constantFrom(1, 1000, 1024, 60_000, 2 ** 20)).map(([n, unit]) => n * unit);
  const property = fc.property(
    amounts,
    (n) => parseDuration(formatDuration(n)) === n && parseSize(formatSize(n)) === n,
  );
  t.doesNotThrow(() => fc.assert(property, options));
});
