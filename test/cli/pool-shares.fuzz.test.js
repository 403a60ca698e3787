// The lending of slots between workers, run against a model of their pools.
import fc from 'fast-check';
import t from 'tap';
import { grantable, planShares, planSpared } from '../../dist/proxy/cli/workers/plan.js';

// One run is 400 rounds.
const RUNS = { numRuns: Math.ceil(Number(process.env.FUZZ_RUNS ?? 10_000) / 40), seed: 7 };
const ROUND_MS = 10;

/** Its `loopers` hold a connection for one round and then ask again; a pinned client never lets go. */
class ModelPool {
  limit = 0;
  idle = 0;
  busy = 0;
  longestWait = 0;

  constructor({ loopers, pinned }) {
    this.pinned = pinned;
    this.waits = new Array(loopers).fill(0);
  }

  get size() {
    return this.idle + this.busy + this.pinned;
  }

  usage(max) {
    const { limit, size, idle, waits } = this;
    return { max, limit, size, idle, waiting: waits.length, waited: waits[0] ?? 0, hiddenState: 0 };
  }

  setLimit(limit) {
    this.limit = limit;
    while (this.size > limit && this.idle > 0) this.idle--;
    while (this.waits.length > 0 && (this.idle > 0 || this.size < limit)) {
      this.waits.shift();
      if (this.idle > 0) this.idle--;
      this.busy++;
    }
  }

  pass() {
    this.waits = [...this.waits.map((ms) => ms + ROUND_MS), ...new Array(this.busy).fill(0)];
    this.longestWait = Math.max(this.longestWait, ...this.waits);
    this.idle += this.busy;
    this.busy = 0;
    this.setLimit(this.limit);
  }
}

function round(pools, max) {
  const usages = () => pools.map((pool) => pool.usage(max));
  const plan = planShares(usages(), planSpared(usages()));
  pools.forEach((pool, i) => plan[i] < pool.limit && pool.setLimit(plan[i]));
  grantable(plan, usages()).forEach((limit, i) => pools[i].setLimit(limit));
  pools.forEach((pool) => pool.pass());
}

const held = (pools) => pools.reduce((all, { limit, size }) => all + Math.max(limit, size), 0);

t.test('the workers never hold more than max, and nobody starves while one connection is not pinned', async (t) => {
  const worker = fc.record({ loopers: fc.nat(6), pinned: fc.nat(2) });
  const property = fc.property(fc.array(worker, { minLength: 2, maxLength: 6 }), fc.nat(8), (workers, more) => {
    const pools = workers.map((settings) => new ModelPool(settings));
    const max = held(pools) + 1 + more;
    const clients = workers.reduce((all, { loopers }) => all + loopers, 0);
    for (let i = 0; i < 400; i++) {
      round(pools, max);
      if (held(pools) > max) return false;
    }
    return pools.every(({ longestWait }) => longestWait <= (10 + 5 * clients) * ROUND_MS);
  });
  t.doesNotThrow(() => fc.assert(property, RUNS));
});

t.test('slots that nobody needs are split evenly', async (t) => {
  const pools = [0, 0, 0].map((loopers) => new ModelPool({ loopers, pinned: 0 }));
  round(pools, 10);
  t.strictSame(
    pools.map(({ limit }) => limit),
    [4, 3, 3],
  );
});

t.test('a lowered max is reached as connections are released', async (t) => {
  const pools = [8, 8].map((loopers) => new ModelPool({ loopers, pinned: 0 }));
  round(pools, 16);
  t.equal(held(pools), 16);
  round(pools, 3);
  t.equal(held(pools), 3);
});

t.test('tenants with hidden state are spared as in one pool of the whole size', async (t) => {
  const share = { max: 4, limit: 2, size: 2, idle: 0, hiddenState: 0, waiting: 0, waited: 0 };
  const parked = { ...share, idle: 2, hiddenState: 2 };
  const busy = { ...share, comingFree: true, waiting: 3, waited: 20 };
  t.strictSame(planSpared([parked, busy]), [2, 1], 'half the pool, though it is all of one share');
  t.strictSame(planSpared([parked, { ...busy, idle: 1, hiddenState: 1 }]), [1, 1], 'they hold over half');
  t.strictSame(planSpared([parked, share]), [2, 1], 'nobody waits');
  t.strictSame(
    planSpared([parked, { ...share, size: 1 }]),
    [Infinity, Infinity],
    'a slot is on its way between workers',
  );
  t.strictSame(planSpared([parked, { ...busy, comingFree: false }]), [0, 0], 'the rest is in transactions');
  t.strictSame(planSpared([parked, { ...busy, overdue: true }]), [0, 0]);
  t.strictSame(planSpared([parked, { ...busy, max: 3 }]), [0, 0], 'max was lowered');

  const lender = { ...share, limit: 1, size: 1, idle: 1 };
  const needy = { ...busy, limit: 1, size: 1, waiting: 1 };
  t.strictSame(
    planShares([parked, lender, needy], [0, 0, 0]),
    [2, 0, 2],
    'a connection that is really idle is lent first',
  );
  t.strictSame(planShares([parked, { ...needy, max: 3 }], [0, 0]), [1, 2]);
});
