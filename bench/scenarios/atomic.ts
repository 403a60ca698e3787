/** Commits across two clusters: what they cost, and that they survive the proxy's death. */
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from '../../proxy/sandbox/run.js';
import { type SandboxShunt, SHUNT_BIN } from '../../proxy/sandbox/shunt.js';
import { eventually } from '../../proxy/sandbox/wait.js';
import { ACCOUNTS, Bank, BANK_SQL, type Branch, startTellers } from '../bank.js';
import { asTarget, type Lab } from '../lab.js';
import { drive, seeded } from '../load.js';
import { compare, type Contender } from '../rounds.js';
import { promise, type Scenario } from '../scenario.js';

const [EAST, WEST] = ['app', 'west'];
const TELLERS = 8;
const RECOVERY_SECONDS = 30;

async function twoBanks(lab: Lab): Promise<{ shunt: SandboxShunt; branches: Branch[] }> {
  const bank = { replicas: 0, setup: BANK_SQL, options: ['--innodb-lock-wait-timeout=5'] };
  const [east, west] = await Promise.all([EAST, WEST].map((schema) => lab.ownCluster({ ...bank, schema })));
  const shunt = await lab.shunt(east, {
    clusters: { east: { ...east.topology, schemas: [EAST] }, west: { ...west.topology, schemas: [WEST] } },
    default_cluster: 'east',
    transactions: { across_clusters: 'atomic' },
  });
  const setup = await run(process.execPath, [SHUNT_BIN, 'setup', '--config', shunt.file]);
  for (const { primary } of [east, west]) await primary.query(setup.stdout);
  return {
    shunt,
    branches: [
      { schema: EAST, server: east.primary },
      { schema: WEST, server: west.primary },
    ],
  };
}

export const commit: Scenario = {
  name: 'commit',
  title: `A transfer within one cluster and across two, ${TELLERS} clients`,
  unit: 'transaction',
  async run(lab) {
    const { shunt, branches } = await twoBanks(lab);
    const connections = await lab.connections(shunt.port, TELLERS);
    const bank = new Bank();
    const contender = (label: string, schema: string): Contender => ({
      ...asTarget(label, shunt),
      load: (_, seconds) =>
        drive({ seconds, lanes: TELLERS }, (lane) =>
          bank.transfer(connections[lane], { schema: EAST, id: lane }, { schema, id: TELLERS + lane }, 1),
        ),
    });
    const contenders = [contender('one cluster', EAST), contender('two clusters', WEST)];
    const rows = await compare(lab, contenders, 'one cluster');
    return { rows, checks: await bank.audit(branches) };
  },
};

export const crash: Scenario = {
  name: 'crash',
  title: 'Transfers between two clusters while the proxy is killed again and again',
  async run(lab) {
    const { kills, seed } = lab.options;
    const random = seeded(seed);
    const { shunt, branches } = await twoBanks(lab);
    const prepared = async (): Promise<number> =>
      (await Promise.all(branches.map(({ server }) => server.query('XA RECOVER')))).flat().length;
    const bank = new Bank();
    const tellers = startTellers(
      { port: shunt.port, schema: EAST, count: TELLERS, pause: 0 },
      (connection) => {
        const [from, to] = (random(2) ? [EAST, WEST] : [WEST, EAST]).map((schema) => ({
          schema,
          id: random(ACCOUNTS),
        }));
        return bank.transfer(connection, from, to, 1 + random(50));
      },
      () => {}, // Every kill breaks every client; the books show whether that did harm.
    );

    let killsInDoubt = 0;
    for (let kill = 1; kill <= kills; kill++) {
      const done = bank.acknowledged.length;
      await eventually(() => bank.acknowledged.length > done, { what: 'a transfer' });
      await sleep(random(300));
      await shunt.kill();
      if ((await prepared()) > 0) killsInDoubt++;
      await shunt.start();
      if (kill % 10 === 0) lab.progress(`${kill} of ${kills} kills, ${bank.acknowledged.length} transfers`);
    }
    await tellers.stop();
    const timeout = RECOVERY_SECONDS * 1000;
    const recovered = await eventually(async () => (await prepared()) === 0, { timeout }).catch(() => false);

    return {
      rows: [
        { label: 'kills', count: kills },
        { label: 'after which a branch was prepared', count: killsInDoubt },
        { label: 'acknowledged transfers', count: bank.acknowledged.length },
      ],
      checks: [promise(`XA RECOVER is empty within ${RECOVERY_SECONDS} s`, recovered), ...(await bank.audit(branches))],
    };
  },
};
