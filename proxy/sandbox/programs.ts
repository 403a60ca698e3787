/** Finds the programs that a sandbox needs, and gets missing ones from the system's package manager. */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { isatty } from 'node:tty';

/** Daemons live off an ordinary user's PATH. */
const DAEMON_FOLDERS = ['/usr/sbin', '/usr/local/sbin', '/usr/libexec', '/usr/local/mysql/bin', '/opt/homebrew/bin'];

function isExecutable(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK);
    return fs.statSync(file).isFile();
  } catch {
    return false;
  }
}

/** The path of the first of `names` that is installed. */
export function findProgram(names: string[], preferredFolders: string[] = []): string | undefined {
  const onPath = (process.env.PATH ?? '').split(path.delimiter).filter((folder) => path.isAbsolute(folder));
  const folders = [...preferredFolders, ...onPath, ...DAEMON_FOLDERS];
  return names.flatMap((name) => folders.map((folder) => path.join(folder, name))).find(isExecutable);
}

/** Package names by package manager. */
export type Packages = { 'apt-get': string[] } & Partial<Record<'dnf' | 'apk' | 'brew', string[]>>;

const INSTALL = {
  'apt-get': 'install -y --no-install-recommends -o DPkg::Lock::Timeout=180',
  dnf: 'install -y',
  apk: 'add',
  brew: 'install',
};

/** A shell reads the answer, so that Ctrl-C ends the wait although this process is blocked and may handle the signal. */
function agrees(question: string): boolean {
  process.stderr.write(`${question} [y/N] `);
  const { stdout } = spawnSync('/bin/sh', ['-c', 'read -r answer && echo "$answer"'], {
    stdio: ['inherit', 'pipe', 'ignore'],
    encoding: 'utf8',
  });
  return /^y(es)?$/i.test(stdout.trim());
}

/**
 * Installs `packages`: at a terminal if the user agrees, and elsewhere if that needs no password. Otherwise it throws the
 * line for the user to run.
 */
export function installPackages(what: string, packages: Packages): void {
  const manager = (Object.keys(packages) as (keyof Packages)[]).find((name) => findProgram([name]));
  if (!manager) throw new Error(`${what} is not installed. Install it with your package manager.`);
  const install = `${manager} ${INSTALL[manager]} ${packages[manager]?.join(' ')}`;
  const steps = manager === 'apt-get' ? ['apt-get update -qq', install] : [install];
  const privileged = manager === 'brew' || process.getuid?.() === 0;
  const line = steps.map((step) => (privileged ? step : `sudo ${step}`)).join('; ');

  const asks = isatty(0);
  const allowed = asks
    ? agrees(`${what} is not installed. This would install it:\n\n  ${line}\n\nRun it now?`)
    : privileged || spawnSync('sudo', ['-n', 'true'], { stdio: 'ignore' }).status === 0;
  if (allowed) {
    process.stderr.write(asks ? 'Installing…\n' : `${what} is not installed. Running: ${line}\n`);
    const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
    if (spawnSync('/bin/sh', ['-c', line], { env, stdio: ['ignore', 'ignore', 'inherit'] }).status === 0) return;
  }
  throw new Error(`${what} is not installed. Run this, then try again:\n\n  ${line}`);
}

/** The path of `name`, installed first if need be. */
export function requireProgram(name: string, packages: Packages): string {
  if (!findProgram([name])) installPackages(name, packages);
  const found = findProgram([name]);
  if (!found) throw new Error(`${name} was installed, but is not on the PATH.`);
  return found;
}
