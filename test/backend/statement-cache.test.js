import t from 'tap';
import { StatementCache } from '../../dist/proxy/backend/statement-cache.js';
import { Command, HEADER_SIZE } from '../../dist/proxy/wire/constants.js';

const MB = 1 << 20;

/** Statement `id` has a key of `size` characters. */
const add = (id, size = 1) => ({ id, key: String(id).repeat(size) });
const use = (id) => (cache) => cache.get(String(id));
const remove = (id) => (cache) => cache.remove(String(id));
const forget = (cache) => cache.forget();
const closeAll = (cache) => cache.closeAll();
const removeAndClose = (id) => (cache) => cache.close(cache.remove(String(id)));
const full = [add(1), add(2), add(3)];

/** With room for three statements: the ids that the cache then has, and those that it has closed on the server. */
function play(steps) {
  const sent = [];
  const cache = new StatementCache((command) => sent.push(command));
  cache.setCapacity(3);
  for (const step of steps) {
    if (step.key) cache.add(step.key, step.id);
    else step(cache);
  }
  const kept = steps.filter(({ key, id }) => key && cache.get(key)?.id === id).map(({ id }) => id);
  const closed = sent.map((each) => each[HEADER_SIZE] === Command.STMT_CLOSE && each.readUInt32LE(HEADER_SIZE + 1));
  return { kept, closed: closed.sort() };
}

for (const [name, steps, kept, closed] of [
  ['a cache within its bounds closes nothing', full, [1, 2, 3], []],
  ['one statement too many closes the oldest', [...full, add(4)], [2, 3, 4], [1]],
  ['a statement that was used lately is spared', [...full, use(1), add(4)], [1, 3, 4], [2]],
  ['keys of over 4 MB in all close the oldest', [add(1, 2 * MB), add(2, 2 * MB), add(3)], [2, 3], [1]],
  ['a key of over 4 MB is still usable, and is kept alone', [add(1), add(2), add(3, 5 * MB)], [3], [1, 2]],
  ['such a key is closed when the next one comes', [add(1, 5 * MB), add(2)], [2], [1]],
  ['a statement prepared again closes its former copy', [add(1), { id: 2, key: '1' }], [2], [1]],
  ['a removed statement stays prepared, and frees its place', [...full, remove(1), add(4)], [2, 3, 4], []],
  ['a removed statement is closed once, by whoever took it', [...full, removeAndClose(2)], [1, 3], [2]],
  ['removing an unknown statement does nothing', [remove(1), add(1), remove(2)], [1], []],
  ['what a reset has closed is not closed again', [...full, forget, add(4)], [4], []],
  ['closing all closes each statement once', [...full, closeAll, closeAll, add(4)], [4], [1, 2, 3]],
])
  t.test(name, async (t) => t.strictSame(play(steps), { kept, closed }));
