import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { ROOT, run, scratchFolder } from '../support/index.js';
import { copyOfWorkTree, installsAndRuns } from './install.js';

t.test('the tarball of npm pack works', async (t) => {
  const source = await copyOfWorkTree();
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(source, 'node_modules'));
  const destination = scratchFolder('pack');
  await run('npm', ['pack', '--pack-destination', destination], { cwd: source });
  await installsAndRuns(t, path.join(destination, fs.readdirSync(destination)[0]));
});
