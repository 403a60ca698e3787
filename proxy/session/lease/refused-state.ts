/**
 * State that a server took once, and will not take again. Where that can be foreseen, the client is pinned to the
 * connection that has it. Otherwise the client is told, and can go on.
 */
import { setVariable, ValueRefused } from '../../backend/align.js';
import { ConnectionLost } from '../../backend/collector.js';
import { Errno, Refusal } from '../../wire/errors.js';
import type { Statement } from '../state/statement.js';
import { variablesSetBy } from './session-variables.js';
import type { Holding } from './unsaved-state.js';

/** A routine's definer or an earlier role may have lent the privilege for one of these settings. */
export async function pinPrivileged({ connection, owner, unsaved }: Holding, names: Iterable<string>): Promise<void> {
  const { variables, defaults } = owner.state;
  for (const name of names) {
    const value = variables.get(name);
    const ordinary = defaults.variables.get(name) !== undefined || name === 'max_join_size';
    if (ordinary || value === undefined || connection.variables.get(name) !== value) continue;
    await setVariable(connection, variables, name).catch((error: Error) => {
      if (!(error instanceof ValueRefused)) throw error;
      if (error.errno === Errno.NEEDS_PRIVILEGE) unsaved.pin().set('session_setting', name);
    });
  }
}

/** A primary has refused a value on its way to `statement`. Returns if the connection can be given the rest. */
export function onRefused(lease: Holding, { facts }: Statement, refused: ValueRefused): void {
  const { state } = lease.owner;
  const { clusterState } = lease;
  const { variable: name } = refused;
  const refusal = (outcome: string): Refusal => {
    const message = `cluster "${clusterState.name}" does not take this client's value of ${name} (${refused.message}), so the statement was not run. ${outcome}.`;
    return new Refusal('setting_refused', message, refused);
  };

  if (name.startsWith('@')) {
    state.setUserVariables(new Map([...state.userVariables].filter(([each]) => each !== name.slice(1))));
    throw refusal('The variable is NULL from now on; set it again if you need it');
  }
  if (clusterState.variables?.get(name) === undefined) {
    // It is an earlier client's, and cannot be taken back.
    lease.connection.requireClose();
    throw new ConnectionLost(refused.message);
  }
  const replaced = facts.kind === 'set' && facts.settings.flatMap(variablesSetBy).includes(name);
  if (replaced && state.variables.get(name) !== undefined) return state.setVariables([[name, undefined]]);
  // Without one of these, statements would mean something else.
  if (clusterState.defaults?.get(name) !== undefined) throw refusal('SET it to a value that the cluster takes');
  clusterState.omit(name, state.variables);
  throw refusal('That cluster uses its default from now on; set it again if you need it');
}
