/** What a SHOW lists, where a schema's name or the set of its tables is part of the answer. */
import { askTokens } from './answers.js';
import { append } from './bounds.js';
import type { LexMode, Span } from './facts.js';
import { statementEnd } from './split.js';
import type { Tokens } from './tokens.js';

export type Subject =
  'tables' | 'table_status' | 'triggers' | 'objects' | 'create_schema' | 'create_table' | 'create_trigger' | 'other';

export interface Listing {
  /** `objects` have their schema in the first column: routines, events and open tables. */
  readonly subject: Subject;
  /** The names in its WHERE, in lower case. */
  readonly columns: readonly (Span & { readonly name: string })[];
}

/** One for each statement of the text. */
export function listings(sql: Buffer, mode: LexMode): Listing[] {
  return askTokens(sql, mode, 'listings', (tokens) => {
    const found: Listing[] = [];
    for (let start = 0, end; start < tokens.count; start = end + 1) {
      end = statementEnd(tokens, start);
      const columns: (Span & { name: string })[] = [];
      for (let i = tokens.find(start, end, 'where') + 1; i < end; i++) {
        const alone = tokens.at(i - 1) !== '.' && tokens.at(i + 1) !== '.' && tokens.at(i + 1) !== '(';
        if (alone && tokens.isName(i)) append(columns, { name: tokens.lowerText(i), ...tokens.span(i, i + 1) });
      }
      append(found, { subject: subjectAt(tokens, start), columns });
    }
    return found;
  });
}

function subjectAt(tokens: Tokens, start: number): Subject {
  if (tokens.at(start) !== 'show') return 'other';
  const i = tokens.skip(start + 1, 'full', 'extended');
  const [word, next] = [tokens.at(i), tokens.at(i + 1)];
  if (word === 'tables' || word === 'triggers') return word;
  if (word === 'table') return 'table_status';
  if (word === 'events' || word === 'open') return 'objects';
  if (word === 'procedure' || word === 'function') return next === 'status' ? 'objects' : 'other';
  if (word !== 'create') return 'other';
  if (next === 'database' || next === 'schema') return 'create_schema';
  if (next === 'trigger') return 'create_trigger';
  return next === 'table' || next === 'view' ? 'create_table' : 'other';
}
