import fc from 'fast-check';
import t from 'tap';
import { MariadbPosition } from '../../dist/proxy/backend/replication-mariadb.js';
import { GtidSet } from '../../dist/proxy/backend/replication-mysql.js';

const options = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 1000) };
const UUIDS = ['3e11fa47-71ca-11e1-9e33-c80aa9429562', '3e11fa47-71ca-11e1-9e33-c80aa9429563'];
const gtids = fc.array(fc.tuple(fc.constantFrom(...UUIDS, `${UUIDS[0]}:tag`), fc.integer({ min: 1, max: 8 })), {
  maxLength: 24,
  size: 'max',
});
const spell = (list) => list.map((gtid) => gtid.join(':'));
const setOf = (list) => GtidSet.parse(spell(list).join(',\n'));
const waitedFor = (position) => /'(.*)'/.exec(position.waitSql('', 1))[1];

t.test('a MySQL GTID set behaves as the set of its members, and is written as it was read', async (t) => {
  const property = fc.property(gtids, gtids, (ours, all) => {
    const theirs = all.slice(0, 3);
    const expected = spell(theirs).every((gtid) => spell(ours).includes(gtid));
    const reread = GtidSet.parse(waitedFor(setOf(ours)));
    return setOf(ours).covers(setOf(theirs)) === expected && reread.covers(setOf(theirs)) === expected;
  });
  t.doesNotThrow(() => fc.assert(property, options));
});

t.test('a position includes all that was added to it, and its copy none of that', async (t) => {
  const property = fc.property(gtids, gtids, (first, later) => {
    const position = setOf(first);
    const copy = position.copy();
    return (
      spell(later).every((gtid) => position.add(gtid)) &&
      position.covers(setOf([...first, ...later])) &&
      setOf(first).covers(copy)
    );
  });
  t.doesNotThrow(() => fc.assert(property, options));
});

t.test('no text that is offered as a GTID gets anything but a GTID into a statement', async (t) => {
  const piece = fc.constantFrom(UUIDS[0], '0-1-2', ':', '-', ',', '7', "'", '\\', 'x', ' ', '\n', ')');
  const property = fc.property(fc.array(piece), (pieces) =>
    [GtidSet.parse(''), MariadbPosition.parse('')].every((position) => {
      position.add(pieces.join(''));
      return /^SELECT \w+\('[\w:,-]*', 1\) = 0$/.test(position.waitSql('', 1));
    }),
  );
  t.doesNotThrow(() => fc.assert(property, options));
});
