// The budget alone, with made-up clients and a clock that the test turns.
import fc from 'fast-check';
import t from 'tap';
import { ALLOWANCE, BufferBudget, TICK } from '../../../dist/proxy/session/client/budget.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const READ = 64 * KB;

let [onTick, immediates] = [undefined, []];
const real = { setInterval, clearInterval, setImmediate };
const faked = {
  setInterval: (action) => ((onTick = action), { unref: () => 1 }),
  clearInterval: () => (onTick = undefined),
  setImmediate: (action) => immediates.push(action),
};

function settle() {
  while (immediates.length > 0) immediates.shift()();
}

function pass(ms, eachTick = () => {}) {
  for (let now = 0; now < ms; now += TICK) {
    eachTick();
    onTick?.();
    settle();
  }
}

const test = (name, body) =>
  t.test(name, async (t) => {
    [onTick, immediates] = [undefined, []];
    Object.assign(globalThis, faked);
    try {
      body(t);
    } finally {
      Object.assign(globalThis, real);
    }
  });

/** Sends one command of `size` bytes, and announces `step` of it at a time, as packets do. */
class Sender {
  held = 0;
  allowed = true;
  stalled = undefined;

  constructor(budget, size, { step = size, since } = {}) {
    Object.assign(this, { budget, size, step, keepsConnectionSince: since, account: budget.open(this) });
  }

  get starved() {
    return this.held < this.size;
  }

  get dependsOnClient() {
    return this.starved;
  }

  get whole() {
    return this.size > 0 && !this.starved;
  }

  send(bytes = Infinity) {
    const end = Math.min(this.size, this.held + bytes);
    while (this.allowed && this.held < end) {
      this.held = Math.min(end, this.held + READ);
      const announced = Math.min(this.size, (Math.floor(this.held / this.step) + 1) * this.step);
      const wanted = this.starved && this.held > ALLOWANCE ? announced : 0;
      this.allowed = this.budget.holdCommands(this.account, this.held, wanted);
      settle();
    }
    return this;
  }

  finish() {
    this.held = this.size = 0;
    this.budget.holdCommands(this.account, 0, 0);
    this.budget.holdReplies(this.account, 0);
    settle();
  }

  patienceIn() {
    return 30_000;
  }

  probe() {}

  onGranted() {
    this.allowed = true;
  }

  onStalled(what) {
    this.stalled = what;
    this.finish();
  }
}

const countWaiting = (senders) => senders.filter(({ allowed }) => !allowed).length;

test('in any order of events the limit and one overdraft hold, every command arrives, and nothing is left', (t) => {
  const commands = fc.array(
    fc.record({ size: fc.integer({ min: 1, max: 12 * MB }), step: fc.constantFrom(MB, 16 * MB) }),
    { minLength: 1, maxLength: 12 },
  );
  const events = fc.array(
    fc.tuple(fc.constantFrom('send', 'send', 'send', 'finish', 'leave', 'tick', 'reload'), fc.nat(11), fc.nat(3 * MB)),
    { size: 'large' },
  );
  const property = fc.property(fc.integer({ min: KB, max: 20 * MB }), commands, events, (limit, commands, events) => {
    const budget = new BufferBudget(limit);
    const senders = commands.map(({ size, step }) => new Sender(budget, size, { step }));
    const bounded = () => {
      const held = senders.map((each) => each.held);
      const sum = held.reduce((a, b) => a + b);
      return sum - Math.max(...held) <= limit + 3 * READ * senders.length;
    };
    for (const [event, which, bytes] of events) {
      const sender = senders[which % senders.length];
      if (event === 'send') sender.send(bytes);
      else if (event === 'tick') pass(TICK);
      else if (event === 'reload') budget.setLimit((limit += bytes));
      else if (event === 'leave' || sender.whole) sender.finish();
      if (!bounded()) return false;
    }
    while (senders.some(({ size }) => size > 0)) {
      for (const sender of senders) sender.send();
      const whole = senders.find((each) => each.whole);
      if (!whole && !senders.some((each) => each.starved && each.allowed)) return false;
      if (!bounded()) return false;
      whole?.finish();
    }
    return [limit + 2 * READ, Math.floor(0.75 * limit)].every((size) => new Sender(budget, size).send().whole);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 16, numRuns: 500 }));
});

test('senders are served in the order in which they came, though later ones are smaller', (t) => {
  const budget = new BufferBudget(MB);
  const senders = [9, 8, 5, 3, 2].map((size) => new Sender(budget, size * MB).send());
  for (const next of senders) {
    t.strictSame(
      senders.filter((each) => each.send().whole).map((each) => senders.indexOf(each)),
      [senders.indexOf(next)],
    );
    next.finish();
  }
});

test('a modest command passes a queue of large ones', (t) => {
  const budget = new BufferBudget(32 * MB);
  const large = Array.from({ length: 20 }, () => new Sender(budget, 8 * MB).send());
  t.equal(countWaiting(large), 16);
  t.ok(new Sender(budget, MB).send().whole);
});

test('a higher limit lets waiting senders in', (t) => {
  const budget = new BufferBudget(MB);
  const senders = Array.from({ length: 3 }, () => new Sender(budget, 4 * MB).send());
  t.equal(countWaiting(senders), 2);
  budget.setLimit(100 * MB);
  settle();
  t.equal(countWaiting(senders), 0);
});

test('clients that announce much and send little lose their room, and are not closed', (t) => {
  const budget = new BufferBudget(8 * MB);
  const idlers = [5, 100, 100].map((size) => new Sender(budget, size * MB).send(READ));
  const sender = new Sender(budget, 20 * MB).send();
  pass(2000, () => [sender.send(), ...idlers.map((each) => each.send(1))]);
  t.ok(sender.whole);
  t.notOk(idlers.some((each) => each.stalled));
});

for (const [how, bytesPerTick, stalled] of [
  ['stalls', 0, 'sending'],
  ['trickles', KB, 'sending'],
  ['sends 100 KB a second', 25 * KB, undefined],
]) {
  test(`an overdrawn client that ${how} is ${stalled ? 'closed, but only while others wait' : 'left alone'}`, (t) => {
    const budget = new BufferBudget(MB);
    const first = new Sender(budget, 500 * MB).send(2 * MB);
    pass(60_000, () => first.send(bytesPerTick));
    const others = Array.from({ length: 5 }, () => new Sender(budget, 2 * MB));
    const go = () => [first.send(bytesPerTick), ...others.map((each) => each.send())];
    pass(29_000, go);
    t.equal(first.stalled, undefined);
    pass(60_000, go);
    t.equal(first.stalled, stalled);
  });
}

/** Which of the senders have their whole command in, after each of these further waits. None finishes. */
function admittedAfter(senders, ...waits) {
  const admitted = () => senders.flatMap((each, i) => (each.send().whole ? i : []));
  return waits.map((ms) => (pass(ms, admitted), admitted().join(' ')));
}

test('large statements that run on let one more in after 4 s, after 16 s and after 64 s', (t) => {
  const budget = new BufferBudget(MB);
  const senders = Array.from({ length: 6 }, () => new Sender(budget, 2 * MB).send());
  const admitted = admittedAfter(senders, 4000 - TICK, TICK, 16_000 - TICK, TICK, 64_000);
  t.strictSame(admitted, ['0', '0 1', '0 1', '0 1 2', '0 1 2 3']);
  t.notOk(senders.some((each) => each.stalled));
});

test('beside a statement that runs on, the others pass one at a time with no further delay', (t) => {
  const budget = new BufferBudget(MB);
  const [, ...others] = Array.from({ length: 6 }, () => new Sender(budget, 2 * MB).send());
  pass(4000);
  for (const next of others) {
    t.ok(next.send().whole);
    t.equal(others.filter((each) => each.send().whole).length, 1);
    next.finish();
  }
});

test('small overdrafts hold the next up for little more than a second', (t) => {
  const budget = new BufferBudget(64 * MB);
  const senders = Array.from({ length: 80 }, () => new Sender(budget, MB).send());
  const waiting = countWaiting(senders);
  admittedAfter(senders, 7000);
  t.equal(countWaiting(senders), waiting - 5);
});

test('those that keep a connection have overdrafts of their own, the oldest transaction first', (t) => {
  const budget = new BufferBudget(MB);
  const since = [undefined, undefined, 4, undefined, undefined, 3, 1, 2];
  const senders = since.map((since) => new Sender(budget, 2 * MB, { since }).send());
  t.strictSame(admittedAfter(senders, 0, 4500, 16_500), ['0 2', '0 1 2 6', '0 1 2 3 6 7']);
});

test('clients that read nothing are closed once their replies alone are over the limit, until they are not', (t) => {
  const budget = new BufferBudget(MB);
  const reader = () => {
    const client = new Sender(budget, 0);
    budget.holdReplies(client.account, 256 * KB);
    return client;
  };
  const readers = Array.from({ length: 4 }, reader);
  pass(60_000);
  t.notOk(readers.some((each) => each.stalled));
  readers.push(reader(), reader());
  pass(60_000);
  t.equal(readers.filter((each) => each.stalled === 'reading').length, 2);
});
