/**
 * Notices that the file, or a file that it names, has changed. It looks the paths up again and again, because change
 * events follow an inode: they miss a rename over the file, a swapped symlink higher up, and network or bind mounts.
 */
import { type BigIntStats, statSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { namedFiles } from './load.js';

const INTERVAL = 200;
const ABSENT = 'absent';

const versionOf = ({ dev, ino, size, mtimeNs, ctimeNs }: BigIntStats): string =>
  [dev, ino, size, mtimeNs, ctimeNs].join();

function versionNow(path: string): string {
  try {
    return versionOf(statSync(path, { bigint: true }));
  } catch {
    return ABSENT;
  }
}

/** The file's own version is taken before it is read, so that no save can slip in unseen. */
function survey(file: string): Map<string, string> {
  const versions = new Map([[file, versionNow(file)]]);
  for (const path of namedFiles(file)) versions.set(path, versionNow(path));
  return versions;
}

/**
 * Calls `onChange` once the files have changed and then stood still for one interval, so that a save in several steps
 * is one change. Returns the function that ends the watch.
 */
export function watchSettings(file: string, onChange: () => void): () => void {
  let known = survey(file);
  let previous = '';
  let stopped = false;

  async function look(): Promise<void> {
    const versions = [...known.keys()].map((path) => stat(path, { bigint: true }).then(versionOf, () => ABSENT));
    const current = (await Promise.all(versions)).join(' ');
    if (stopped) return;
    const still = current === previous;
    previous = current;
    timer.refresh();
    if (still && current !== [...known.values()].join(' ')) {
      known = survey(file);
      onChange();
    }
  }

  const timer = setTimeout(() => void look(), INTERVAL).unref();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
