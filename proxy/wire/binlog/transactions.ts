/** Joins a binary log's events into transactions, each with the tables that it changed. */
import type { BinlogEvent } from './events.js';

const MOST_TABLES = 1000;

/** The server writes these statements itself, so they have one spelling. */
const BEGINS = /^(BEGIN|XA START)/;
const SAVEPOINT = /^(SAVEPOINT|ROLLBACK TO) /;
const ENDS = /^(COMMIT|ROLLBACK)/;
const XA = /^XA /;
/** Inside a transaction, as for CREATE TABLE … SELECT. */
const DEFINES = /^(CREATE|DROP|ALTER)\b/i;

export interface LoggedTable {
  readonly schema: string;
  readonly name: string;
  /** Rows were updated or deleted. */
  displaces: boolean;
}

export interface LoggedTransaction {
  /** Absent also for what stands outside any transaction, such as an incident. */
  readonly gtid: string | undefined;
  /** Absent if the log does not show them all. A table can be listed twice. */
  readonly tables: readonly LoggedTable[] | undefined;
  readonly redefines: boolean;
}

interface Draft {
  readonly gtid: string | undefined;
  /** It goes on until a commit. Otherwise its first statement is all of it. */
  open: boolean;
  /** By the number that their rows events use. */
  tables: Map<number, LoggedTable> | undefined;
  redefines: boolean;
}

export class TransactionAssembler {
  private draft: Draft | undefined = undefined;

  constructor(private readonly onTransaction: (transaction: LoggedTransaction) => void) {}

  take(event: BinlogEvent): void {
    const { draft } = this;
    if (event.type === 'inert' || event.type === 'heartbeat') return;
    if (event.type === 'gtid') {
      if (draft) this.end({ ...draft, tables: undefined });
      this.draft = { gtid: event.gtid, open: event.open, tables: new Map(), redefines: event.redefines };
    } else if (!draft) this.onTransaction({ gtid: undefined, tables: undefined, redefines: false });
    else if (event.type === 'statement') this.takeStatement(draft, event.opening);
    else if (event.type === 'table') mapTable(draft, event.number, event);
    else if (event.type === 'rows') noteRows(draft, event.table, event.displaces);
    else if (event.type === 'commit') this.end(draft);
    else if (event.type === 'sealed') this.end({ ...draft, tables: undefined });
    else draft.tables = undefined;
  }

  private takeStatement(draft: Draft, opening: string): void {
    if (BEGINS.test(opening)) draft.open = true;
    else if (!draft.open) this.end({ ...draft, tables: undefined, redefines: !XA.test(opening) });
    else if (SAVEPOINT.test(opening)) return;
    else if (ENDS.test(opening)) this.end(draft);
    else {
      draft.tables = undefined;
      draft.redefines ||= DEFINES.test(opening);
    }
  }

  private end({ gtid, tables, redefines }: Draft): void {
    this.draft = undefined;
    this.onTransaction({ gtid, tables: tables && [...tables.values()], redefines });
  }
}

/** Each statement maps its tables again. */
function mapTable(draft: Draft, number: number, { schema, name }: Omit<LoggedTable, 'displaces'>): void {
  const { tables } = draft;
  const known = tables?.get(number);
  if (known?.schema === schema && known.name === name) return;
  if (known || tables?.size === MOST_TABLES) draft.tables = undefined;
  else tables?.set(number, { schema, name, displaces: false });
}

function noteRows(draft: Draft, number: number, displaces: boolean): void {
  const table = draft.tables?.get(number);
  if (table) table.displaces ||= displaces;
  else draft.tables = undefined;
}
