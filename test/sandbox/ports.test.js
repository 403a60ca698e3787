import t from 'tap';
import { PORT_RANGE } from '../../dist/proxy/sandbox/ports.js';
import { freePort, run } from '../support/index.js';
import { moduleUrl, script } from '../support/processes.js';

t.test('a port that one process has chosen is not chosen by another, though nothing listens on it', async (t) => {
  const port = await freePort();
  const body = `console.log(await (await import(${moduleUrl('dist/proxy/sandbox/ports.js')})).freePort(${port}))`;
  const other = Number((await run(process.execPath, script(body))).stdout);
  t.ok(other > 0);
  t.not(other, port);
});

/** Whether `fetch` would go on to connect. The dispatcher stops it there, so no socket is opened. */
async function fetchAllows(port) {
  let allowed = false;
  const dispatch = () => {
    allowed = true;
    throw new Error('not sent');
  };
  await fetch(`http://127.0.0.1:${port}/`, { dispatcher: { dispatch } }).catch(() => {});
  return allowed;
}

t.test('no port that can be chosen is one that fetch and browsers refuse', async (t) => {
  t.equal(await fetchAllows(10_080), false, 'a refused port is recognised');
  const refused = [];
  for (let port = PORT_RANGE.first; port < PORT_RANGE.end; port++) {
    if (!(await fetchAllows(port))) refused.push(port);
  }
  t.strictSame(refused, []);
});
