import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { loadSettings } from '../../dist/config/load.js';
import { watchSettings } from '../../dist/config/watch.js';
import { eventually, scratchFolder } from '../support/index.js';
import { fileWith, save, withPassword } from './files.js';

t.jobs = 8;

/** Reloads as the proxy does. `seen` has the password, or the fault, of each reload. */
function follow(t, file) {
  const seen = [];
  const stop = watchSettings(file, () => {
    try {
      seen.push(loadSettings(file).users.app.password);
    } catch (error) {
      seen.push(error.faults[0].cause);
    }
  });
  t.teardown(stop);
  const reloads = (count) => eventually(async () => seen.length >= count, { what: `reload ${count}` });
  return { seen, stop, reloads };
}

t.test('a save in place and repeated saves by rename are each one change', async (t) => {
  const folder = scratchFolder('watch');
  const file = save(folder, 'shunt.yaml', withPassword('aaa'));
  const { seen, reloads } = follow(t, file);
  fs.truncateSync(file);
  fs.writeFileSync(file, withPassword('bbb'));
  for (const [i, password] of ['ccc', 'ddd'].entries()) {
    await reloads(i + 1);
    fs.renameSync(save(folder, '.swap', withPassword(password)), file);
  }
  await reloads(3);
  t.strictSame(seen, ['bbb', 'ccc', 'ddd']);
});

t.test("Kubernetes' swap of the ..data symlink is a change", async (t) => {
  const folder = scratchFolder('watch');
  const publish = (version) => {
    save(folder, `..${version}/shunt.yaml`, withPassword(version));
    fs.symlinkSync(`..${version}`, path.join(folder, '..data_tmp'));
    fs.renameSync(path.join(folder, '..data_tmp'), path.join(folder, '..data'));
  };
  publish('v1');
  fs.symlinkSync('..data/shunt.yaml', path.join(folder, 'shunt.yaml'));
  const { seen, reloads } = follow(t, path.join(folder, 'shunt.yaml'));
  publish('v2');
  await reloads(1);
  publish('v3');
  await reloads(2);
  t.strictSame(seen, ['v2', 'v3']);
});

t.test('a file that it names is watched, also one that is named before it exists', async (t) => {
  const folder = scratchFolder('watch');
  const naming = (name) => save(folder, 'shunt.yaml', fileWith({ users: { app: { password_file: name } } }));
  save(folder, 'first', 'one');
  const { seen, reloads } = follow(t, naming('first'));
  save(folder, 'first', 'rotated');
  await reloads(1);
  naming('later/second');
  await reloads(2);
  save(folder, 'later/second', 'two');
  await reloads(3);
  t.match(seen, ['rotated', /cannot read the file/, 'two']);
});

t.test('the watch outlives the deletion of the file, and ends when it is stopped', async (t) => {
  const folder = scratchFolder('watch');
  const file = save(folder, 'shunt.yaml', withPassword('aaa'));
  const [stopped, kept] = [follow(t, file), follow(t, file)];
  stopped.stop();
  fs.rmSync(file);
  await kept.reloads(1);
  save(folder, 'shunt.yaml', withPassword('back'));
  await kept.reloads(2);
  t.match(kept.seen, [/no such file/, 'back']);
  t.strictSame(stopped.seen, []);
});
