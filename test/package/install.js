// The package, installed outside the checkout as a user would. Needs the npm registry.
import fs from 'node:fs';
import path from 'node:path';
import { connect, fileFor, ROOT, run, scratchFolder, startCluster, startProxy, value } from '../support/index.js';

/** A repository with the work tree as it is now, so that packing does not rebuild `dist` under other tests. */
export async function copyOfWorkTree() {
  const cwd = scratchFolder('source');
  const { stdout } = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of stdout.split('\0').filter((name) => name && fs.existsSync(path.join(ROOT, name)))) {
    fs.cpSync(path.join(ROOT, file), path.join(cwd, file));
  }
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const step of [['init'], ['add', '.'], ['commit', '--no-verify', '-m', 'Work tree']]) {
    await run('git', [...identity, ...step], { cwd });
  }
  return cwd;
}

export async function installsAndRuns(t, spec) {
  const cluster = await startCluster(t, { replicas: 1 });
  const cwd = scratchFolder('user');
  fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
  await run('npm', ['install', '--prefer-offline', spec], { cwd });
  const bin = path.join(cwd, 'node_modules/.bin/shunt');

  const installed = path.join(cwd, 'node_modules/shunt-proxy');
  const files = fs.readdirSync(installed, { recursive: true });
  t.strictSame(
    files.filter((file) => /^(test|bench|docs|\.ci|dist\/bench)\b|\.ts$|tsbuildinfo/.test(file)),
    [],
    'it holds only what runs',
  );
  const lacksSource = (file) => !JSON.parse(fs.readFileSync(path.join(installed, file), 'utf8')).sourcesContent?.[0];
  const maps = files.filter((file) => /^dist\/.*\.map$/.test(file));
  t.strictSame(maps.filter(lacksSource), [], 'each source map carries its source');
  t.notOk(fs.existsSync(path.join(cwd, 'node_modules/typescript')), 'it brings no development tools');

  const temp = scratchFolder('temp');
  const { stdout } = await run(bin, ['demo', '--once'], { cwd, env: { TMPDIR: temp } });
  t.match(stdout, /→ replica 1[^]*→ primary/, 'the demo gives its tour');
  t.strictSame(fs.readdirSync(temp), [], 'and leaves no file');

  const proxy = await startProxy(t, fileFor(cluster), { bin });
  t.equal(await value(await connect(t, proxy), 'SELECT @@server_id'), cluster.replicas[0].id, 'it serves reads');
  t.match(await proxy.get('/'), { status: 200, text: /<html/ }, 'and the status page');
  t.equal(await proxy.stop(), 0);
}
