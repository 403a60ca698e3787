/** Checks between keys: names that must exist, and settings that contradict each other. */
import type { Entry } from './entry.js';
import { shown, suggest } from './faults.js';
import { anyOf } from './patterns.js';
import { fileSchema } from './schema.js';
import * as is from './values.js';

const count = is.integer(0);

export function serversOf(cluster: Entry): Entry[] {
  return [cluster.get('primary'), ...cluster.get('replicas').items];
}

/** The value, if it is valid; if not, the schema has said so. */
export function decoded<T>(entry: Entry, kind: is.Kind<T>): T | undefined {
  return entry.text === undefined ? undefined : kind.safeParse(entry.text).data;
}

export function checkName(entry: Entry, what: string, names: readonly string[], name = entry.text): void {
  if (name === undefined || names.includes(name)) return;
  entry.fault(`there is no ${what} ${shown(name)}; ${suggest(name, names)}`);
}

/** Faults each entry whose identity an earlier one has. */
export function checkDistinct(entries: Entry[], identify: (entry: Entry) => string | undefined, cause: string): void {
  const seen = new Map<string, Entry>();
  for (const entry of entries) {
    const identity = identify(entry);
    if (identity === undefined) continue;
    const first = seen.get(identity);
    if (first) entry.fault(`${shown(identity)} is also at ${first.key}, line ${first.line}; ${cause}`);
    else seen.set(identity, entry);
  }
}

function checkAddresses(root: Entry): void {
  const listeners = [...root.get('listen').items, ...root.get('admin').get('listen').items];
  const listening = (entry: Entry): string | undefined =>
    decoded(entry, is.listenAddress)?.replace(/.*:0$/, '') || undefined;
  checkDistinct(listeners, listening, 'each listener needs an address of its own');
  const own = new Set(listeners.map(listening));
  for (const cluster of root.get('clusters').members) {
    const addresses = serversOf(cluster).map((server) => server.getOrSelf('address'));
    checkDistinct(addresses, (entry) => decoded(entry, is.serverAddress), 'list each server of a cluster once');
    for (const entry of addresses) {
      const address = decoded(entry, is.serverAddress);
      if (address !== undefined && own.has(address)) entry.fault('the proxy itself listens on this address');
    }
  }
}

function checkPools(root: Entry): void {
  const defaultMax = fileSchema.shape.pool.parse(undefined).max;
  for (const cluster of root.get('clusters').members) {
    for (const server of serversOf(cluster)) {
      const [maxEntry, idleEntry] = ['max', 'min_idle'].map((key) =>
        [server, cluster, root].map((level) => level.get('pool').get(key)).find((entry) => entry.present),
      );
      const max = maxEntry ? decoded(maxEntry, count) : defaultMax;
      if (idleEntry && max !== undefined && (decoded(idleEntry, count) ?? 0) > max) {
        idleEntry.fault(`must not be above ${maxEntry?.key ?? 'pool.max'}, which is ${max}`);
      }
    }
  }
}

function checkRule(rule: Entry, root: Entry): void {
  if (!(rule.value instanceof Map)) return;
  const clusters = root.get('clusters');
  const [cluster, route, group, deny] = ['cluster', 'route', 'group', 'deny'].map((key) => rule.get(key));
  checkName(cluster, 'cluster', clusters.names);
  const candidates = cluster.text === undefined ? clusters.members : [clusters.get(cluster.text)];
  const groups = candidates.flatMap(serversOf).flatMap((server) => server.get('group').text ?? []);
  checkName(group, `${cluster.text === undefined ? '' : `cluster "${cluster.text}" `}replica group`, [
    ...new Set(groups),
  ]);

  const patterns = root.get('server_accounts').get('names').items;
  const isServerAccount = anyOf(patterns.flatMap(({ text }) => text ?? []));
  for (const user of rule.get('match').get('user').items) {
    if (!user.text?.includes('*') && !isServerAccount(user.text ?? ''))
      checkName(user, 'user', root.get('users').names);
  }

  const sends = cluster.present || route.present || group.present;
  const acts = sends || rule.get('statement_time').present;
  if (deny.present && acts) deny.fault('a rule that denies cannot also have cluster, route, group or statement_time');
  if (route.present && group.present) group.fault('a rule sends to the primary or to a group of replicas, not both');
  if (!deny.present && !acts)
    rule.fault('the rule does nothing; give it cluster, route, group, deny or statement_time');
}

export function checkTopology(root: Entry): void {
  const [users, clusters] = [root.get('users'), root.get('clusters')];
  const { names } = clusters;
  const accounts = root.get('server_accounts');
  if (!users.present && !accounts.present) users.fault('missing; list who may log in, or set server_accounts');
  for (const section of accounts.present ? [clusters] : [users, clusters]) {
    if (section.value instanceof Map && section.value.size === 0) section.fault('must not be empty');
  }
  for (const name of names) {
    // A cluster's name goes into comments, XA ids and metric labels.
    if (!/^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u.test(name) || Buffer.byteLength(name) > 64) {
      clusters.get(name).fault('the name of a cluster is at most 64 letters, digits, "_", "." or "-"');
    }
  }
  const defaultCluster = root.get('default_cluster');
  if (names.length > 1 && !defaultCluster.present) {
    root
      .child('default_cluster', clusters.line)
      .fault(`missing, and needed with several clusters; ${suggest('', names)}`);
  }
  checkName(defaultCluster, 'cluster', names);
  for (const user of [...users.members, accounts]) {
    checkName(user.get('cluster'), 'cluster', names);
    const logins = user.get('logins');
    for (const name of logins.names) checkName(logins.get(name), 'cluster', names, name);
  }
  const claims = clusters.members.flatMap((cluster) => cluster.get('schemas').items);
  checkDistinct(claims, (claim) => claim.text, 'a schema lives on one cluster');
  const sharded = new Set(root.get('shards').names);
  for (const claim of claims) {
    if (sharded.has(claim.text ?? '')) claim.fault('this schema is also under "shards", which says where it lives');
  }
  checkAddresses(root);
  checkPools(root);
  for (const rule of root.get('rules').items) checkRule(rule, root);
}
