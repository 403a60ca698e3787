// Runs the programs of another Debian release from a folder. Nothing is installed, and the system's apt keeps its state.
import fs from 'node:fs';
import path from 'node:path';
import { findProgram } from '../../dist/proxy/sandbox/programs.js';
import { run } from '../../dist/proxy/sandbox/run.js';

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
const LIBRARIES = 'usr/lib/x86_64-linux-gnu';

function whyNoDebian() {
  const hasApt = process.arch === 'x64' && findProgram(['apt-get']) && fs.existsSync(KEYRING);
  return !hasApt && "Debian's packages need Debian on x64";
}

/** The `skip` option of a test that needs `unpackDebian`: why it cannot run here, or false. */
export const noDebian = whyNoDebian();

/** The Debian archive among the system's sources. Labels are known only once its apt has fetched the lists. */
async function mirror() {
  const list = async (...args) =>
    (await run('apt-get', ['indextargets', '--format', '$(REPO_URI)', ...args])).stdout.split('\n');
  const uri = (await list('Label: Debian'))[0] || (await list('--no-release-info')).find((u) => u.endsWith('/debian/'));
  if (!uri) throw new Error("None of apt's sources is a Debian archive.");
  return uri;
}

/** Unpacks `packages` of `suite` into `root`, with all that they depend on. apt checks the archive's signature. */
export async function unpackDebian(root, suite, packages) {
  const state = path.join(root, 'apt');
  for (const folder of ['lists/partial', 'archives/partial', 'none'])
    fs.mkdirSync(path.join(state, folder), { recursive: true });
  fs.writeFileSync(path.join(state, 'status'), '');
  fs.writeFileSync(path.join(state, 'sources.list'), `deb [signed-by=${KEYRING}] ${await mirror()} ${suite} main\n`);
  // The system's settings still say how to reach the mirror. Its hooks are dropped, since they work on its own folders.
  const settings = `
    Dir::State "${state}"; Dir::State::status "${state}/status"; Dir::Cache "${state}"; Dir::Log "${state}";
    Dir::Etc::sourcelist "${state}/sources.list"; Dir::Etc::sourceparts "${state}/none";
    Dir::Etc::preferences "${state}/preferences"; Dir::Etc::preferencesparts "${state}/none";
    APT::Default-Release ""; APT::Install-Recommends "false"; Acquire::Languages "none";
    #clear APT::Update;
    #clear DPkg;
  `;
  fs.writeFileSync(path.join(state, 'apt.conf'), settings);
  const apt = (...args) => run('apt-get', ['--config-file', path.join(state, 'apt.conf'), '--quiet', ...args]);
  await apt('update', '--error-on=any');
  await apt('install', '--download-only', '--yes', ...packages);
  const archives = path.join(state, 'archives');
  for (const name of fs.readdirSync(archives).filter((name) => name.endsWith('.deb')))
    await run('dpkg-deb', ['--extract', path.join(archives, name), root]);
  fs.rmSync(state, { recursive: true });
}

/**
 * Makes `program`, a path such as `usr/bin/x` under `root`, start through the loader and libraries that are there.
 * It gets the variables `env`, in which `$lib` is the folder of those libraries.
 */
export function useOwnLoader(root, program, env = {}) {
  const file = path.join(root, program);
  fs.renameSync(file, `${file}.elf`);
  const exports = Object.entries(env).map(([name, text]) => `export ${name}="${text}"\n`);
  const script = `#!/bin/sh
lib="\${0%/*}/${path.relative(path.dirname(program), LIBRARIES)}"
${exports.join('')}exec "$lib/ld-linux-x86-64.so.2" --library-path "$lib" "$0.elf" "$@"
`;
  fs.writeFileSync(file, script, { mode: 0o755 });
}
