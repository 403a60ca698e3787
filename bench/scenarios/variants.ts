/** Point selects under conditions that cost a proxy more: new connections, TLS, and statements it has never seen. */
import fs from 'node:fs';
import path from 'node:path';
import { scratchFolder } from '../../proxy/sandbox/scratch.js';
import { asTarget } from '../lab.js';
import { compare, type Contender } from '../rounds.js';
import { figure, goal, type Scenario } from '../scenario.js';
import { luaTest, runSysbench, TABLE_ROWS, TEXT_PROTOCOL } from '../sysbench.js';
import { relays } from './workloads.js';

/** A sysbench test whose event is `body`, in Lua. `select(alias)` reads a random row. */
function script(threads: number, body: string): Contender['load'] {
  const file = luaTest(`
    local function select(alias)
      con:query(string.format("SELECT c AS %s FROM sbtest1 WHERE id = %d", alias, sysbench.rand.uniform(1, ${TABLE_ROWS})))
    end
    ${body}`);
  return (port, seconds) => runSysbench(port, seconds, [file, `--threads=${threads}`]);
}

export const connect: Scenario = {
  name: 'connect',
  title: 'Connect, query, disconnect, 8 clients',
  unit: 'connection',
  async run(lab) {
    const load = script(8, 'select("c"); con:disconnect(); con = drv:connect()');
    const contenders = (await relays(lab, true)).map((target) => ({ ...target, load }));
    const rows = await compare(lab, contenders, 'direct');
    const cheaper = figure(rows, 'Shunt', 'serverCpu') < figure(rows, 'direct', 'serverCpu');
    return { rows, checks: [goal('the servers spend less than on a direct connection', cheaper)] };
  },
};

export const shapes: Scenario = {
  name: 'shapes',
  title: 'Statements that never repeat a shape, 32 clients',
  unit: 'query',
  async run(lab) {
    const cluster = await lab.cluster();
    const unique = 'select("a" .. sysbench.rand.string("@@@@@@@@@@@"))';
    const rows = await compare(
      lab,
      [
        { ...asTarget('one shape', await lab.shunt(cluster)), load: script(32, 'select("aaaaaaaaaaaa")') },
        { ...asTarget('new shapes', await lab.shunt(cluster)), load: script(32, unique) },
      ],
      'one shape',
    );
    return { rows, checks: [] };
  },
};

export const tls: Scenario = {
  name: 'tls',
  title: 'Point selects over TLS, text, 32 clients',
  unit: 'query',
  async run(lab) {
    const cluster = await lab.cluster();
    const { cert, key } = lab.certificate;
    // sysbench looks for these three files in its working folder.
    const cwd = scratchFolder('tls');
    for (const [name, pem] of Object.entries({ cacert: cert, 'client-cert': cert, 'client-key': key })) {
      fs.writeFileSync(path.join(cwd, `${name}.pem`), pem);
    }
    const load =
      (ssl: 'on' | 'off'): Contender['load'] =>
      (port, seconds) =>
        runSysbench(port, seconds, ['oltp_point_select', '--threads=32', TEXT_PROTOCOL, `--mysql-ssl=${ssl}`], cwd);

    const front = { tls: { cert, key, required: true } };
    const both = { ...front, clusters: { main: { ...cluster.topology, tls: { ca: cert } } } };
    const rows = await compare(
      lab,
      [
        { ...asTarget('no TLS', await lab.shunt(cluster)), load: load('off') },
        { ...asTarget('TLS to clients', await lab.shunt(cluster, front)), load: load('on') },
        { ...asTarget('TLS on both sides', await lab.shunt(cluster, both)), load: load('on') },
      ],
      'no TLS',
    );
    return { rows, checks: [] };
  },
};
