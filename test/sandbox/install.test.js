// The demo on a machine without a server, with stand-ins for sudo and apt-get that only note how they were called.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { findProgram } from '../../dist/proxy/sandbox/programs.js';
import { SHUNT_BIN } from '../../dist/proxy/sandbox/shunt.js';
import { adopt, eventually, run, scratchFolder } from '../support/index.js';

const script = process.platform === 'linux' && findProgram(['script']);
const skip = !script && "it needs util-linux's script for a terminal";

const ORDINARY_USER_WITHOUT_SERVER = `
  const fs = require('node:fs');
  const { accessSync } = fs;
  process.getuid = () => 1000;
  fs.accessSync = (file, mode) => accessSync(/(mariadbd|mysqld)$/.test(file) ? file + '.absent' : file, mode);`;

function machine() {
  const folder = scratchFolder('bin');
  const [log, preload] = ['calls', 'preload.cjs'].map((name) => path.join(folder, name));
  fs.writeFileSync(log, '');
  fs.writeFileSync(preload, ORDINARY_USER_WITHOUT_SERVER);
  for (const name of ['sudo', 'apt-get'])
    fs.writeFileSync(path.join(folder, name), `#!/bin/sh\necho "${name} $*" >> '${log}'`, { mode: 0o755 });
  return {
    args: ['--require', preload, SHUNT_BIN, 'demo', '--once'],
    env: { PATH: folder, SHELL: '/bin/sh' },
    calls: () => fs.readFileSync(log, 'utf8'),
  };
}

async function answerAtTerminal(t, keys) {
  const { args, env, calls } = machine();
  const line = [process.execPath, ...args].map((word) => `'${word}'`).join(' ');
  const child = adopt(spawn(script, ['-qec', `exec ${line}`, '/dev/null'], { env }));
  const closed = once(child, 'close');
  let screen = '';
  child.stdout.on('data', (chunk) => (screen += chunk));
  await eventually(() => screen.includes('[y/N]'));
  t.match(screen, /sudo apt-get install .*mariadb-server/, 'the question shows the command');
  t.equal(calls(), '', 'nothing has run before the answer');
  child.stdin.write(keys);
  const [status] = await closed;
  return { status, after: screen.split('[y/N]')[1], calls: calls() };
}

t.test('at a terminal the demo installs a server after a yes', { skip }, async (t) => {
  const { calls } = await answerAtTerminal(t, 'y\n');
  t.match(calls, /^sudo apt-get update.*\nsudo apt-get install .*mariadb-server/);
});

for (const [answer, keys] of Object.entries({ 'a no': 'n\n', 'Enter alone': '\n', 'Ctrl-C': '\x03' })) {
  t.test(`after ${answer} it installs nothing, prints the command and fails`, { skip }, async (t) => {
    const { status, after, calls } = await answerAtTerminal(t, keys);
    t.strictSame([status, calls], [1, '']);
    t.match(after, /Run this, then try again:\s+sudo apt-get update/);
  });
}

t.test('without a terminal it does not ask, and installs if sudo needs no password', async (t) => {
  const { args, env, calls } = machine();
  const { stderr } = await run(process.execPath, args, { env, mayFail: true });
  t.notMatch(stderr, '[y/N]');
  t.match(calls(), /^sudo -n true\nsudo apt-get update/);
});
