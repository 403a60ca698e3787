/** Numbers for objects that are compared by identity, so that they can be part of a key. */
const ids = new WeakMap<object, number>();
let lastId = 0;

export function idOf(value: object | undefined): number {
  if (value === undefined) return 0;
  let id = ids.get(value);
  if (id === undefined) ids.set(value, (id = ++lastId));
  return id;
}
