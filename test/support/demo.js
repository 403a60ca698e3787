import { spawn } from 'node:child_process';
import { adopt, isRunning, scratchFolder, terminate } from '../../dist/proxy/sandbox/scratch.js';
import { SHUNT_BIN } from '../../dist/proxy/sandbox/shunt.js';
import { eventually } from '../../dist/proxy/sandbox/wait.js';
import { SOURCE_MAPS } from './processes.js';

/** Runs `shunt demo` until its tour is over, and reads from its output where things are. `temp` is its TMPDIR. */
export async function startDemo(t) {
  const temp = scratchFolder('demo');
  // The demo starts its proxy without flags, but passes its environment on.
  const env = { ...process.env, TMPDIR: temp, NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${SOURCE_MAPS}` };
  const child = adopt(spawn(process.execPath, [SHUNT_BIN, 'demo'], { env }));
  t.teardown(() => terminate(child, 'SIGINT'));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (output += text));
  await eventually(() => output.includes('Ctrl-C'), {
    what: 'the demo',
    timeout: 90_000,
    hopeless: () => (isRunning(child) ? undefined : output),
  });
  return {
    child,
    temp,
    output: () => output,
    url: /^Connect +(\S+)/m.exec(output)[1],
    adminUrl: /^Metrics +(\S+)\/metrics/m.exec(output)[1],
    file: /^File +(.+)/m.exec(output)[1],
  };
}
