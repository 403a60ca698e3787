/** Transactions, locks, grants, maintenance, and whatever is not understood. */
import { noteAccountChange, readAccountStatement } from './accounts.js';
import { append } from './bounds.js';
import { noteUserVariable } from './expressions.js';
import type { StatementKind } from './facts.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import { walk } from './walk.js';

export function readAdministration(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  const verb = tokens.at(start);
  const second = tokens.at(start + 1);
  switch (verb) {
    case 'begin':
    case 'start':
      facts.commitsImplicitly = true;
      if (verb === 'start' && second !== 'transaction') break;
      found.needsPrimary('transaction');
      if (tokens.find(start, end, 'write') < end) facts.liftsReadOnly = true;
      if (tokens.find(start, end, 'consistent') < end) facts.consistentSnapshot = true;
      return 'begin';
    case 'commit':
    case 'rollback':
    case 'xa':
      facts.decidesXa ||= verb === 'xa' && ['prepare', 'commit', 'rollback'].includes(second);
      found.needsPrimary('transaction');
      return verb === 'rollback' && tokens.at(tokens.skip(start + 1, 'work')) === 'to' ? 'savepoint' : verb;
    case 'savepoint':
    case 'release':
      found.needsPrimary('transaction');
      return 'savepoint';
    case 'lock':
      found.needsPrimary('write');
      append(facts.effects, { type: second === 'instance' ? 'lock_backup' : 'lock_tables' });
      if (second !== 'instance') facts.commitsImplicitly = true;
      if (second !== 'instance') found.tableList(start + 2, end);
      return verb;
    case 'unlock':
      found.needsPrimary('write');
      append(facts.effects, { type: second === 'instance' ? 'unlock_backup' : 'unlock_tables' });
      return verb;
    case 'handler':
      readHandler(found, start + 1, end);
      return verb;
    case 'backup':
      readBackup(found, start + 1);
      return 'other';
    case 'grant':
    case 'revoke':
      readAccountStatement(found, start, end);
      readGrant(found, start, end);
      return 'other';
    case 'flush':
      readFlush(found, tokens.skip(start + 1, 'local', 'no_write_to_binlog'), end);
      return 'other';
    case 'analyze':
    case 'check':
    case 'checksum':
    case 'optimize':
    case 'repair':
      found.needsPrimary('write');
      if (verb !== 'checksum') facts.commitsImplicitly = facts.maintainsTables = true;
      found.tableList(tokens.skip(start + 1, 'local', 'no_write_to_binlog') + 1, end);
      return 'other';
    case 'cache':
    case 'load':
      facts.commitsImplicitly = true;
      found.tableList(start + (verb === 'cache' ? 2 : 4), end);
      break;
    case 'change':
    case 'install':
    case 'uninstall':
    case 'reset':
    case 'stop':
      facts.commitsImplicitly = true;
  }
  found.needsPrimary('not_understood');
  for (let i = start; i < end; i++) if (tokens.type(i) === Token.USER_VARIABLE) noteUserVariable(found, i);
  return 'other';
}

function readHandler(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  found.needsPrimary('locking_read');
  facts.usesTables = true;
  const action = found.afterName(start);
  if (tokens.at(action) === 'open') {
    found.table(start);
    append(facts.effects, { type: 'open_handler', name: tokens.lowerText(action + 1 < end ? end - 1 : action - 1) });
  } else if (tokens.at(action) === 'close') {
    append(facts.effects, { type: 'close_handler', name: tokens.lowerText(action - 1) });
  } else walk(found, action + 2, end);
}

function readBackup(found: Findings, i: number): void {
  const { tokens, facts } = found;
  found.needsPrimary('write');
  if (tokens.at(i) === 'lock') found.table(i + 1);
  facts.commitsImplicitly = true;
  if (tokens.at(i) === 'lock' || tokens.are(i, 'stage', 'start')) append(facts.effects, { type: 'lock_backup' });
  if (tokens.at(i) === 'unlock' || tokens.are(i, 'stage', 'end')) append(facts.effects, { type: 'unlock_backup' });
}

function readGrant(found: Findings, start: number, end: number): void {
  const { tokens, facts } = found;
  const on = tokens.find(start, end, 'on');
  if (on === end || tokens.lowerText(start + 1) === 'proxy') return;
  const i = tokens.skip(on + 1, 'table', 'function', 'procedure', 'package', 'body');
  if (tokens.at(i) === '*') facts.usesDefaultSchema ||= tokens.at(i + 1) !== '.';
  else if (tokens.are(i + 1, '.', '*')) found.schema(i);
  else found.object(i);
}

function readFlush(found: Findings, i: number, end: number): void {
  const { tokens, facts } = found;
  found.needsPrimary('write');
  facts.commitsImplicitly = true;
  if (tokens.at(i) !== 'table' && tokens.at(i) !== 'tables') {
    // FLUSH PRIVILEGES may be among its options.
    noteAccountChange(found);
    facts.resetsCounters ||= tokens.find(i, end, 'status') < end;
    return;
  }
  found.tableList(i + 1, end);
  if (tokens.find(i, end, 'lock', 'export') < end) append(facts.effects, { type: 'lock_tables' });
}
