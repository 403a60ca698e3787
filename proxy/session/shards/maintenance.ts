/** ANALYZE, CHECK, OPTIMIZE and REPAIR TABLE on each shard in turn. */
import type { Target } from '../../routing/route.js';
import type { Row } from '../../wire/results.js';
import { RowFormat } from '../../wire/row-format.js';
import type { Execution } from '../execute/execution.js';
import { commitImplicitly } from '../local/transaction-control.js';
import { aliasesOf, aliasText } from '../state/aliases.js';
import { bytesOf } from '../state/diagnostics.js';
import { routeTo } from '../state/statement.js';
import { adoptWarnings, runPart } from './parts.js';

/** Where the shards report different things about a table, the client gets each report under its shard's own name. */
export async function maintainShards(execution: Execution, targets: readonly Target[]): Promise<void> {
  const { session, statement } = execution;
  await commitImplicitly(execution);
  /** By table, for each shard: its rows as it gave them, and with the schema's name. */
  const reports = new Map<string, { own: Row[]; renamed: Row[] }[]>();
  let columns: readonly Buffer[] = [];
  for (const [i, target] of targets.entries()) {
    const reply = await runPart(execution, statement.sentTo(routeTo(target, 'write'), session.context.router));
    const aliases = aliasesOf(target, session.state);
    columns = reply.columns ?? [];
    for (const own of new RowFormat(columns, false).splitAll(reply.rows)) {
      const renamed = own.map((cell) => cell && bytesOf(aliasText(cell.toString('latin1'), aliases)));
      const ofTable =
        reports.get(String(renamed[0])) ?? targets.map(() => ({ own: [] as Row[], renamed: [] as Row[] }));
      reports.set(String(renamed[0]), ofTable);
      ofTable[i].own.push(own);
      ofTable[i].renamed.push(renamed);
    }
  }
  const rows = [...reports.values()].flatMap((all) =>
    all.every(({ renamed }) => String(renamed) === String(all[0].renamed))
      ? all[0].renamed
      : all.flatMap(({ own }) => own),
  );
  // Every column is text, which both protocols give alike.
  const format = new RowFormat(columns, statement.executes);
  session.noteLocalReply(-1);
  adoptWarnings(execution, []);
  session.client.link.sendResult(
    statement.sequence,
    columns,
    rows.map((row) => format.join(row)),
    session.status,
  );
}
