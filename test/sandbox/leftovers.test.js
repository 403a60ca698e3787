import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { adopt, eventually, run, scratchFolder } from '../support/index.js';
import { moduleUrl, processesNaming, script } from '../support/processes.js';

t.test('a killed parent leaves neither its frozen server nor its files', async (t) => {
  const temp = scratchFolder('parent');
  const body = `
    const { startServer } = await import(${moduleUrl('test/support/index.js')});
    (await startServer({ teardown() {} })).freeze();
    console.log('up');`;
  const parent = adopt(spawn(process.execPath, script(body), { env: { ...process.env, TMPDIR: temp } }));
  await once(parent.stdout, 'data');
  t.match(processesNaming(temp).join('\n'), '--datadir');
  parent.kill('SIGKILL');
  await eventually(() => processesNaming(temp).length === 0);
  t.strictSame(fs.readdirSync(temp), []);
});

t.test('when a package cannot be installed, the error gives the line to run', async (t) => {
  const folder = scratchFolder('bin');
  for (const name of ['apt-get', 'sudo'])
    fs.writeFileSync(path.join(folder, name), '#!/bin/sh\nexit 1', { mode: 0o755 });
  const body = `
    const { requireProgram } = await import(${moduleUrl('dist/proxy/sandbox/programs.js')});
    try { requireProgram('absent-program', { 'apt-get': ['absent-package'] }) } catch (e) { console.log(e.message) }`;
  const { stdout } = await run(process.execPath, script(body), { env: { PATH: folder } });
  t.match(stdout, /absent-program is not installed\. Run this, then try again:\s+.*apt-get install .*absent-package/);
});
