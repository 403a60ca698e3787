/** SHOW in all its forms. */
import { Reads, type StatementKind } from './facts.js';
import type { Findings } from './findings.js';
import { walk } from './walk.js';

/** The forms that read a table of `information_schema`, beside those that name a table. */
const READS_A_TABLE = new Set(
  `character charset char collation databases engines events function open plugins procedure profile schemas status
  storage table tables triggers variables`.split(/\s+/),
);

/** `start` is the index after SHOW. */
export function readShow(found: Findings, start: number, end: number): StatementKind {
  const { tokens, facts } = found;
  const i = tokens.skip(start, 'full', 'extended', 'global', 'session', 'local');
  const subject = tokens.at(i);
  if (subject === 'warnings' || subject === 'errors' || subject === 'count') {
    facts.reads |= Reads.WARNINGS;
    if (subject === 'count') facts.foundRows = 'returned';
    else if (facts.readsConditions === 'none') facts.readsConditions = 'listed';
    return 'diagnostics';
  }
  found.needsPrimary('show');
  if (subject === 'shunt') return 'shunt';
  facts.foundRows = 'hidden';
  if (READS_A_TABLE.has(tokens.lowerText(i))) facts.usesTables = true;
  facts.listsSettings ||= subject === 'variables' && tokens.at(i - 1) !== 'global';
  facts.listsStatus ||= subject === 'status';
  if (tokens.lowerText(i) === 'user_variables') facts.reads |= Reads.VARIABLES;
  facts.seesThreadIds ||= tokens.lowerText(i) === 'processlist';
  const filter = tokens.find(i, end, 'where', 'like');
  const from = tokens.find(i, filter, 'from', 'in');
  switch (subject) {
    case 'create':
      readShowCreate(found, i + 1);
      break;
    case 'columns':
    case 'fields':
    case 'index':
    case 'indexes':
    case 'keys': {
      const schema = tokens.find(from + 1, filter, 'from', 'in');
      if (schema >= filter) found.table(from + 1);
      else found.addTable({ schema: found.schema(schema + 1), name: tokens.text(schema - 1) });
      break;
    }
    case 'tables':
    case 'table':
    case 'open':
    case 'triggers':
    case 'events':
      if (from < filter) found.schema(from + 1);
      else facts.usesDefaultSchema = true;
      break;
    case 'procedure':
    case 'function':
      if (tokens.at(i + 1) === 'code') found.object(i + 2);
      facts.listsRoutines ||= tokens.at(i + 1) === 'status';
  }
  walk(found, filter, end);
  return 'show';
}

function readShowCreate(found: Findings, i: number): void {
  const { tokens } = found;
  const object = tokens.at(i);
  const name = tokens.skip(i + 1, 'if', 'not', 'exists');
  if (object === 'database' || object === 'schema') found.schema(name);
  else if (object === 'table' || object === 'view' || object === 'sequence') found.table(name);
  else if (object !== 'user') found.object(object === 'package' ? tokens.skip(name, 'body') : name);
}
