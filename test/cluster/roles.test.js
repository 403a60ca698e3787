// The choice of a primary, on made-up findings. failover.test.js does the common cases on real servers.
import t from 'tap';
import { GroupHistory } from '../../dist/proxy/cluster/group-history.js';
import { Roles } from '../../dist/proxy/cluster/roles.js';
import { distinct } from '../../dist/proxy/cluster/topology.js';

/**
 * Servers a, b and c; a is the file's primary. A state is a failure's name or `{ writable, from, link, has }`.
 * A member of a group also has `{ started, trouble, stopped, desynced, size }`.
 */
function cluster(initial, { trust = false, appointed } = {}) {
  const memberAt = (address, name) => ({
    name,
    instance: name,
    settings: { address: { path: `/${address}` }, trust },
    view: { type: 'unchecked' },
    groupHistory: new GroupHistory(),
  });
  let members = Object.keys(initial).map((name) => memberAt(name, name));
  let named = members[0];
  const byName = (name) => members.find((member) => member.name === name);
  const roles = new Roles();
  roles.setMembers(members, named, 0);
  if (appointed) roles.appoint(byName(appointed), [], 0);
  const states = {};
  let now = 0;

  function report(member) {
    const state = states[member.name];
    if (state === 'check hangs') return;
    if (typeof state === 'string') {
      member.view = { type: state, at: ++now, cause: state };
      return;
    }
    const { writable = false, from, link = 'yes', has = {} } = state;
    const channels = from ? [{ sourceId: from, host: 'elsewhere', receiving: link, applying: link !== 'no' }] : [];
    const { started, trouble, stopped, desynced, size = 3 } = state;
    const part = { id: `${size}`, size };
    const membership = started && { group: 'g', startedAt: started, trouble, stopped, desynced, part };
    if (membership) member.groupHistory.note({ ...membership, applied: 0n }, now);
    member.known = { serverId: member.name, writable, channels, membership };
    const history = new Map(Object.entries(has).map(([origin, count]) => [origin, BigInt(count)]));
    member.view = { type: 'up', at: ++now, probe: member.known, history };
  }

  /** Two rounds of checks; gives the primary's name, or why there is none. */
  function see(changes, elapsed = 0) {
    Object.assign(states, changes);
    now += elapsed;
    let obstacle;
    for (let round = 0; round < 2; round++) {
      members.forEach(report);
      roles.setMembers(distinct(members, roles.last), named, now);
      roles.observe(++now);
      const proposal = roles.primary ? {} : roles.propose(now);
      if (proposal.winner) {
        roles.appoint(proposal.winner, roles.fencedUnder(proposal.winner), now);
        roles.adopt(proposal.winner);
      }
      obstacle = proposal.obstacle;
    }
    return roles.primary?.name ?? obstacle;
  }
  return {
    first: see(initial),
    see,
    /** Another worker has found a new primary. */
    hear: (name, fenced = []) => roles.appoint(byName(name), fenced.map(byName), ++now),
    isRival: (name) => roles.isRival(byName(name)),
    nameInFile: (name) => roles.setMembers(members, (named = byName(name)), now),
    /** The address that first led to the server `address` leads to the server `name` now. */
    move(address, name) {
      const index = Object.keys(initial).indexOf(address);
      members = members.with(index, memberAt(address, name));
      if (index === 0) named = members[0];
    },
  };
}

const writable = { writable: true };
const readOnly = {};
const healthy = { a: writable, b: { from: 'a' }, c: { from: 'a' } };
const open = { a: writable, b: { writable: true, from: 'a' }, c: { writable: true, from: 'a' } };
const orphan = { writable: true, from: 'a', link: 'connecting' };

t.test('the one writable server is the primary, whichever the file names', async (t) => {
  t.equal(cluster(healthy).first, 'a');
  t.equal(cluster({ a: { from: 'b' }, b: writable }).first, 'b');
  t.equal(cluster({ a: 'gone', b: writable, c: { from: 'a', link: 'connecting' } }).first, 'b');
  t.equal(cluster({ a: 'gone', b: readOnly }).first, 'a is down (gone); b is read-only');
});

t.test('a replica without read_only is never promoted by accident', async (t) => {
  const { first, see } = cluster(open);
  t.equal(first, 'a');
  t.match(see({ a: readOnly }), /b is a replica/);
  t.match(see({ a: 'gone', b: orphan, c: orphan }), /b is a replica/);
  t.match(see({ c: { ...orphan, link: 'no' } }), /a is down/, 'nor while it is being re-pointed');
  t.equal(see({ b: writable, c: { writable: true, from: 'b' } }), 'b');
  t.match(cluster({ a: 'gone', b: orphan }).first, /b is a replica/);
});

t.test('a promotion counts however the operator does it', async (t) => {
  const stopped = { writable: true, from: 'a', link: 'no' };
  t.equal(cluster(healthy).see({ a: 'frozen', b: writable }), 'b');
  t.equal(cluster(healthy).see({ a: 'gone', b: stopped }), 'b');
  t.equal(cluster(healthy).see({ a: 'gone', b: orphan }), 'b');
  t.equal(cluster(healthy).see({ a: readOnly, b: { writable: true, from: 'a' } }), 'b');
  t.equal(cluster(open).see({ a: { writable: true, from: 'b' }, b: writable }), 'b');
  const { see } = cluster(open);
  see({ a: 'gone', b: stopped });
  t.equal(see({}, 1000), 'b');
});

t.test('with two writable, the primary keeps the writes until it has certainly left', async (t) => {
  const { see, isRival } = cluster(healthy);
  t.equal(see({ b: writable }), 'a');
  t.ok(isRival('b'));
  t.match(see({ a: 'frozen' }), /b was already writable/);
  t.match(see({ a: 'unreachable' }), /b was already writable/);
  t.equal(see({ a: writable }), 'a');
  t.equal(see({ a: readOnly }), 'b');
});

t.test('a replica whose replication broke long ago does not take over when the primary restarts', async (t) => {
  const { see } = cluster(open);
  see({ b: { writable: true, from: 'a', link: 'no' } });
  t.match(see({ a: 'gone' }, 5000), /b was already writable/);
  t.equal(see({ a: writable }), 'a');
});

t.test('a primary may replicate from outside the cluster, but that makes no other member one', async (t) => {
  t.equal(cluster({ ...healthy, a: { writable: true, from: 'old' } }).first, 'a');
  t.match(cluster({ ...healthy, b: { writable: true, from: 'old' } }).see({ a: 'gone' }), /b is a replica/);
});

t.test('a primary that turns the monitor away stays the primary', async (t) => {
  t.equal(cluster(healthy).see({ a: 'refused' }), 'a');
});

t.test('a former primary that comes back writable gets no writes, even when its successor fails', async (t) => {
  const { see, isRival } = cluster(healthy);
  see({ a: 'gone', b: writable, c: { from: 'b' } });
  t.equal(see({ a: writable }), 'b');
  t.ok(isRival('a'));
  t.match(see({ b: 'gone' }), /a was writable while another server was the primary/);
  see({ a: readOnly });
  t.equal(see({ a: writable }), 'a', 'until an operator accepts it');
});

t.test('the same holds after a planned switchover, unless it has replicated since', async (t) => {
  const [left, rejoined] = [readOnly, { from: 'b' }].map((a) => {
    const { see } = cluster(healthy);
    see({ a, b: writable, c: { from: 'b' } });
    see({ a: writable });
    return see({ b: readOnly });
  });
  t.match(left, /may lack writes/);
  t.equal(rejoined, 'a');
});

t.test('a former primary is also kept out by a proxy that started after the failover', async (t) => {
  const after = { b: { writable: true, has: { a: 5, b: 2 } }, c: { from: 'b', has: { a: 5, b: 2 } } };
  for (const a of ['gone', { writable: true, has: { a: 5 } }]) {
    const { first, see, nameInFile } = cluster({ a, ...after });
    t.equal(first, 'b');
    t.match(see({ a: writable, b: 'gone' }), /may lack writes/);
    nameInFile('b');
    nameInFile('a');
    t.equal(see({}), 'a', 'naming it anew in the file accepts it');
  }
});

t.test('at the start, replicas and histories decide between two writable servers, or nothing does', async (t) => {
  const first = (a, b, c) => cluster({ a: { writable: true, has: a }, b: { writable: true, has: b }, c }).first;
  const unclear = /a and b are writable, and it is not clear which is right/;
  t.equal(first({ a: 7 }, { a: 5, b: 2 }, { from: 'b' }), 'b', 'the failover lost writes');
  t.equal(first({ a: 5 }, { a: 5, b: 2 }, 'gone'), 'b', 'no replica is left');
  t.equal(first({ a: 7 }, { a: 5 }, { from: 'a' }), 'a', 'b was only detached');
  t.match(first({ a: 5 }, { a: 5, b: 2 }, { from: 'a' }), unclear, 'the replica went back to the former primary');
  t.match(first({ a: 7 }, { a: 5 }, 'gone'), unclear, 'b may have been promoted without the last writes');
  t.match(first({ a: 7 }, { b: 3 }, 'gone'), unclear, 'they never had anything in common');
});

t.test('at the start, a lone writable server is refused if a replica has seen a later primary', async (t) => {
  const c = { from: 'b', link: 'connecting', has: { a: 5, b: 2 } };
  t.match(cluster({ a: { writable: true, has: { a: 5 } }, b: 'gone', c }).first, /c has writes from a later primary/);
});

t.test('a primary that returns together with a promoted replica does not simply resume', async (t) => {
  const { see } = cluster(healthy);
  see({ a: 'frozen', b: 'frozen', c: 'frozen' });
  const has = { a: 5, b: 1 };
  t.equal(see({ a: { writable: true, has: { a: 5 } }, b: { writable: true, has }, c: { from: 'b', has } }), 'b');
});

t.test('of two servers that replicate from each other, the writable one or else the named one leads', async (t) => {
  const [a, b] = [{ from: 'b' }, { from: 'a' }];
  t.equal(cluster({ a, b: { ...b, writable: true } }).first, 'b');
  t.equal(cluster({ a: { ...a, writable: true }, b: { ...b, writable: true } }).first, 'a');
});

t.test('trusted members are no rivals, and lead only once they turn writable', async (t) => {
  const galera = cluster({ a: writable, b: writable }, { trust: true });
  t.equal(galera.first, 'a');
  t.notOk(galera.isRival('b'));
  t.match(galera.see({ a: 'gone' }), /b is a replica/);
  t.equal(cluster({ a: writable, b: readOnly }, { trust: true }).see({ a: readOnly, b: writable }), 'b');
});

t.test("another worker's choice stands, though the former primary is writable again and still followed", async (t) => {
  for (const [b, expected] of [
    [writable, /^b$/],
    ['refused', /^b refuses the monitor/],
  ]) {
    const { see, hear } = cluster(healthy);
    see({ a: readOnly });
    hear('b');
    t.match(see({ a: writable, b }), expected);
  }
});

t.test('a check from before a fence does not lift it', async (t) => {
  const { see, hear } = cluster(healthy);
  see({ a: readOnly });
  hear('b', ['a']);
  see({ a: 'check hangs', b: 'gone' });
  t.match(see({ a: writable }), /^a was writable while another server was the primary/);
});

t.test('a new worker gives no writes to a former primary while the appointed one is down', async (t) => {
  const { first } = cluster({ a: writable, b: 'gone' }, { appointed: 'b' });
  t.match(first, /^a was writable while another server was the primary/);
});

const node = (started, rest) => ({ writable: true, started, ...rest });
const nodes = { a: node(30), b: node(10), c: node(20) };

t.test('in a group, the member that has run longest writes, and one that restarts does not take over', async (t) => {
  const { first, see, isRival } = cluster(nodes);
  t.equal(first, 'b');
  t.notOk(isRival('a'));
  t.equal(see({ b: 'gone' }), 'c');
  t.equal(see({ b: node(40) }), 'c');
  t.equal(see({}, 60_000), 'c');
  t.equal(see({ c: node(20, { trouble: { cause: 'no quorum', cure: 'mend it' } }) }), 'a');
  t.equal(see({ a: node(30, { writable: false }) }), 'b', 'a former writer is not fenced');
  t.match(see({ b: 'gone' }), 'c is out of service (no quorum: mend it)');
});

t.test(
  "a group's silent writer is left after five seconds, and returns only once it has been well for ten",
  async (t) => {
    const { see } = cluster(nodes);
    t.match(see({ b: 'frozen' }), 'c takes over if the writer stays silent');
    t.equal(see({ b: nodes.b }), 'b');
    t.equal(see({ b: 'frozen' }, 5000), 'c');
    t.equal(see({ b: nodes.b }), 'c');
    t.equal(see({}, 9000), 'c');
    t.equal(see({}, 1000), 'b', 'as a proxy that starts now would choose');
  },
);

t.test('a node that has been bootstrapped beside its cluster gets no writes', async (t) => {
  const { see, isRival } = cluster(nodes);
  t.equal(see({ b: 'gone', a: node(30, { size: 2 }), c: node(20, { size: 2 }) }), 'c');
  t.equal(see({ b: node(10, { size: 1 }) }), 'c');
  t.equal(see({}, 60_000), 'c');
  t.ok(isRival('b'));

  const partly = cluster({ a: node(10), b: node(20) });
  t.equal(partly.see({ a: 'gone', b: node(20, { size: 2 }) }), 'b');
  t.equal(partly.see({ a: node(10, { size: 1 }) }), 'b');
  t.equal(partly.see({}, 60_000), 'b', 'also where the file lacks a node');
});

t.test('a node that is being backed up keeps the writes, and does not get them', async (t) => {
  const { see } = cluster(nodes);
  t.equal(see({ b: node(10, { desynced: true }), c: node(20, { desynced: true }) }), 'b');
  t.equal(see({ b: 'gone' }), 'a');
});

t.test('an older member that is found just after the start takes over at once', async (t) => {
  const { first, see, move } = cluster({ a: node(30), b: 'gone' });
  t.equal(first, 'a');
  move('b', 'c');
  t.equal(see({ c: node(20) }), 'c');
});

t.test(
  'a writable member that has left its group gets no writes, unless the group has never been seen to run',
  async (t) => {
    const left = node(10, { trouble: {}, stopped: true });
    t.match(cluster({ a: left, b: node(20, { writable: false }) }).first, 'a is out of service');
    t.equal(cluster({ a: left, b: { from: 'a' } }).first, 'a');
    t.match(cluster({ a: node(10), b: node(20) }).see({ a: left, b: 'gone' }), 'a is out of service');
  },
);

t.test(
  "the primary's name is followed, and not back to a server that it left without that stepping down",
  async (t) => {
    for (const left of [writable, 'frozen', 'gone']) {
      const { see, move } = cluster({ a: writable });
      see({ a: left });
      move('a', 'b');
      t.equal(see({ b: writable }), 'b');
      move('a', 'a');
      t.match(see({ a: writable }), 'a was writable while another server was the primary');
      move('a', 'b');
      t.equal(see({}), 'b');
      move('a', 'a');
      t.match(see({}), 'a was writable');
      t.equal(see({}, 120_000), 'a', 'no answer is stale for that long');
    }
  },
);

t.test("the primary's name may come back at once when the successor has stepped down", async (t) => {
  const { see, move } = cluster({ a: writable });
  move('a', 'b');
  t.equal(see({ b: writable }), 'b');
  see({ b: readOnly });
  move('a', 'a');
  t.equal(see({}), 'a');
});

t.test(
  "the server that the primary's name has moved to wins over the former one and over a standing rival",
  async (t) => {
    const twin = cluster({ a: writable, c: { from: 'a' }, d: { from: 'a' } });
    twin.move('d', 'a');
    twin.move('a', 'b');
    t.equal(twin.see({ b: writable }), 'b', 'the former one is still there under another name');

    const rival = cluster({ a: writable, c: { writable: true, from: 'a' } });
    rival.see({ c: { writable: true, from: 'a', link: 'no' } });
    rival.move('a', 'b');
    t.equal(rival.see({ b: writable }), 'b');
  },
);

t.test('a server that comes back as another instance is what it was: the primary, or a former one', async (t) => {
  const { see, move } = cluster(healthy);
  t.equal(see({ a: 'gone', b: writable, c: { from: 'b' } }), 'b');
  move('a', 'a2');
  t.equal(see({ a2: writable }), 'b');
  t.match(see({ b: 'gone' }), 'a2 was writable while another server was the primary');
  move('b', 'b2');
  t.equal(see({ b2: writable }), 'b2');
});
