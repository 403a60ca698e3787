/** The schema's complaints as faults: on their line, in plain words, with the nearest valid key. */
import type { z } from 'zod';
import type { Entry } from './entry.js';
import { nearest, suggest } from './faults.js';
import { allKeys, ANY } from './json-schema.js';

type Issue = z.core.$ZodIssue;
type Path = readonly (string | number)[];

const FORMS: Record<string, string> = { object: 'a map of keys', record: 'a map of names', array: 'a list' };

/** What other proxies and drivers call our keys. */
const OTHER_NAMES = new Map(
  Object.entries({
    primary: ['master', 'source', 'writer', 'leader'],
    replicas: ['slave', 'slaves', 'readers', 'followers', 'secondaries'],
    address: ['host', 'hostname', 'port', 'url', 'socket'],
    listen: ['bind', 'host', 'port', 'address'],
    password: ['passwd', 'pwd', 'secret'],
    schemas: ['database', 'databases'],
    max: ['size', 'max_connections'],
    tls: ['ssl'],
  }),
);

/** The forms that an issue asks for, if all that it says is that the value has another. */
function formsWanted(issue: Issue): string[] {
  if (issue.code === 'invalid_type') return [FORMS[issue.expected] ?? 'a single value'];
  if (issue.code !== 'invalid_union') return [];
  const forms = issue.errors.map(([first]) => (first.path.length === 0 ? formsWanted(first) : []));
  return forms.every((each) => each.length > 0) ? forms.flat() : [];
}

function reportUnknown(parent: Entry, path: Path, name: string): void {
  const keys = allKeys().map((key) => key.path);
  const isHere = (key: readonly string[]): boolean =>
    key.length === path.length + 1 && path.every((step, i) => key[i] === ANY || key[i] === step);
  const valid = [...new Set(keys.filter(isHere).map((key) => key[path.length]))];
  const entry = parent.get(name);
  if (/[:=]/.test(name)) {
    // `password:a: b`: the rest of such a key may be a secret.
    parent.child(name.replace(/[:=].*/s, ''), entry.line).fault('a key needs a colon and a space after it');
    return;
  }
  const homes = keys
    .filter((key) => key.at(-1) === name)
    .sort((a, b) => a.length - b.length)
    .map((key) => key.slice(0, -1).join('.') || 'the top level');
  const meant = valid.find((key) => OTHER_NAMES.get(key)?.includes(name)) ?? nearest(name, valid);
  const elsewhere = homes.length > 0 ? `it belongs in ${homes.slice(0, 2).join(' or ')}, so check its indentation` : '';
  const advice = meant
    ? [`did you mean "${meant}"?`, elsewhere && `Or ${elsewhere}`]
    : [elsewhere || suggest(name, valid)];
  entry.fault(`unknown key; ${advice.join(' ').trim()}`);
  // That the key which was meant is missing is the same fault.
  if (meant && parent.value instanceof Map && !parent.value.has(meant)) {
    parent.value.set(meant, Object.assign(parent.child(meant), { faulty: true }));
  }
}

function* flatten(issues: readonly Issue[], base: Path): Generator<[Issue, Path]> {
  for (const issue of issues) {
    const path = [...base, ...(issue.path as Path)];
    // Of a union's forms, only the one that the value has is of interest.
    const form =
      issue.code === 'invalid_union' &&
      issue.errors.find(([first]) => first.path.length > 0 || formsWanted(first).length === 0);
    if (form) yield* flatten(form, path);
    else yield [issue, path];
  }
}

export function reportIssues(root: Entry, issues: readonly Issue[]): void {
  const found = [...flatten(issues, [])];
  const trail = (path: Path): Entry[] => path.reduce((entries, step) => [entries[0].get(step), ...entries], [root]);
  for (const [issue, path] of found) {
    if (issue.code === 'unrecognized_keys') for (const name of issue.keys) reportUnknown(trail(path)[0], path, name);
  }
  for (const [issue, path] of found) {
    if (issue.code === 'unrecognized_keys') continue;
    const [entry, parent] = trail(path);
    const wanted = [...new Set(formsWanted(issue))].join(' or ');
    if (!wanted) entry.fault(issue.message);
    else if (entry.present) entry.fault(`expected ${wanted}, found ${describe(entry)}`);
    else if (!parent.faulty)
      entry.fault(`${parent.has(String(path.at(-1))) ? 'has no value' : 'missing'}; it takes ${wanted}`);
  }
}

/** Keys whose contents may all be commented out. Anywhere else, silence would turn a slip into a default. */
const MAY_BE_BARE = new Set(
  'admin monitor hold pool rules shards transactions proxy_protocol limits log replicas schemas logins unsharded'.split(
    ' ',
  ),
);

export function reportBareKeys(entry: Entry): void {
  for (const name of entry.names) {
    const member = entry.get(name);
    if (!member.present && !MAY_BE_BARE.has(name)) member.fault('has no value; write one, or remove the key');
    reportBareKeys(member);
  }
  if (Array.isArray(entry.value)) entry.value.forEach(reportBareKeys);
}

function describe({ value }: Entry): string {
  if (Array.isArray(value)) return 'a list';
  if (value instanceof Map) return 'a map';
  return /^[\w-]+[:=]\S/.test(value ?? '') && !/:\d+$/.test(value ?? '')
    ? 'a single value; a key needs a colon and a space after it'
    : 'a single value';
}
