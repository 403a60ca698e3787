// Go and Ruby with their drivers, unpacked from Debian 13, whose drivers are years newer than Debian 12's.
import fs from 'node:fs';
import path from 'node:path';
import { fillOnce } from '../../dist/proxy/sandbox/engine.js';
import { unpackDebian, useOwnLoader } from '../support/debian.js';
import { CACHE } from '../support/engines.js';
import { run, scratchFolder } from '../support/index.js';

async function unpacked(name, packages, finish = () => {}) {
  const root = path.join(CACHE, `${name}-trixie`);
  await fillOnce(root, async (draft) => {
    await unpackDebian(draft, 'trixie', packages);
    finish(draft);
  });
  return root;
}

/** Compiles `source`, a Go file that may import go-sql-driver/mysql. Resolves with the program's path. */
export async function buildGo(source) {
  const root = await unpacked('go', ['golang-go', 'golang-github-go-sql-driver-mysql-dev'], (draft) => {
    // No variable turns telemetry off.
    fs.mkdirSync(path.join(draft, 'config/go/telemetry'), { recursive: true });
    fs.writeFileSync(path.join(draft, 'config/go/telemetry/mode'), 'off');
  });
  const env = {
    GOROOT: path.join(root, 'usr/lib/go'),
    GOPATH: path.join(root, 'usr/share/gocode'),
    GOCACHE: path.join(root, 'build'),
    XDG_CONFIG_HOME: path.join(root, 'config'),
    GO111MODULE: 'off',
    GOPROXY: 'off',
    GOTOOLCHAIN: 'local',
    GOFLAGS: '',
    CGO_ENABLED: '0',
  };
  const binary = path.join(scratchFolder('go'), 'main');
  // The first build compiles the standard library, which is faster without optimisation.
  const quickly = ['-gcflags=all=-N -l -dwarf=false', '-ldflags=-w'];
  await run(path.join(root, 'usr/bin/go'), ['build', ...quickly, '-o', binary, source], { env });
  return binary;
}

/** Ruby with ActiveRecord and mysql2, as a function from its arguments to its output. */
export async function ruby() {
  const root = await unpacked('ruby', ['ruby-activerecord', 'ruby-mysql2'], (draft) =>
    useOwnLoader(draft, 'usr/bin/ruby3.3', { MARIADB_PLUGIN_DIR: '$lib/libmariadb3/plugin' }),
  );
  const inRoot = (...folders) => folders.map((folder) => path.join(root, 'usr', folder)).join(':');
  const native = 'lib/x86_64-linux-gnu/ruby';
  // Ruby's built-in paths are those of an installed one.
  const env = {
    RUBYOPT: '',
    RUBYLIB: inRoot('lib/ruby/vendor_ruby', `${native}/vendor_ruby/3.3.0`, 'lib/ruby/3.3.0', `${native}/3.3.0`),
    GEM_PATH: inRoot('share/rubygems-integration/all', 'share/rubygems-integration/3.3.0', 'lib/ruby/gems/3.3.0'),
  };
  return async (...args) =>
    (await run(path.join(root, 'usr/bin/ruby3.3'), ['--backtrace-limit=4', ...args], { env })).stdout;
}
