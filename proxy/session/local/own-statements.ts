/** Commands whose reply the proxy reads itself, on the connection that the plan gives them. */
import type { Answer } from '../../backend/collector.js';
import type { Execution, Task } from '../execute/execution.js';
import { columnForClient } from '../execute/sink.js';
import { prepareCopy } from '../lease/prepare.js';
import { restoreOutgoing } from '../lease/restore.js';
import { rewrite } from '../lease/rewrite.js';
import type { Session } from '../session.js';
import { aliasesOf } from '../state/aliases.js';
import type { PreparedStatement } from '../state/prepared-statement.js';
import type { Statement } from '../state/statement.js';
import { Unsaved } from '../state/unsaved.js';

/** The rows of a read, in the session's state. */
export async function ask(execution: Execution, statement: Statement): Promise<Answer['rows']> {
  let rows: Answer['rows'] = [];
  await execution.runInner(statement, {
    type: 'work',
    async onLease(lease, plan) {
      const { rewrite } = await restoreOutgoing(lease, plan);
      [{ rows }] = await lease.query(rewrite?.sql ?? statement.sql());
    },
  });
  return rows;
}

/** COM_STMT_PREPARE. A server always prepares it afresh, so that the client gets today's columns and errors. */
export const prepareTask = (session: Session, prepared: PreparedStatement): Task => ({
  type: 'work',
  async onLease(lease, plan) {
    const { statement } = plan;
    const { state } = session;
    const { link } = session.client;
    const changed = rewrite(lease, plan, 0);
    const answer = await prepareCopy(lease, statement, changed?.sql);
    const head = answer.prepared ?? Buffer.alloc(12);
    const warnings = head.readUInt16LE(10);
    const warned = warnings > 0;
    session.noteLocalReply(state.diagnostics.rowCount);
    if (statement.facts.usesTables || warned) session.replaceWarnings();
    if (warned) lease.unsaved.add(Unsaved.WARNINGS);

    head.writeUInt32LE(session.statements.add(prepared), 1);
    const count = prepared.parameterCount;
    const aliases = aliasesOf(statement.route.target, state);
    const columns = answer.columns.map((column) => columnForClient(column, lease, changed?.restoreName, aliases));
    const groups = [columns.slice(0, count), columns.slice(count)].map((each) =>
      link.definitions(each, session.status, warnings),
    );
    // There may be more definitions than a call takes arguments.
    for (const [i, payload] of [head, ...groups.flat()].entries())
      link.output.addPacket(statement.sequence + i, payload);
    link.output.flush();
  },
});
