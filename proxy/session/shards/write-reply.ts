/** One reply from those of a write's parts. */
import { okOf } from '../../wire/ok.js';
import { lenenc } from '../../wire/packets.js';
import { ascii } from '../../wire/results.js';
import type { Execution } from '../execute/execution.js';
import { leaveWarnings } from './parts.js';
import type { Written } from './write-parts.js';

/** Warnings about the text, which each part repeats: deprecated syntax, a statement unsafe to log, a faulty hint. */
const ABOUT_TEXT = new Set([1064, 1287, 1592, 1681, 3125, 3126, 3127, 3128]);

const total = (counts: readonly number[]): number => counts.reduce((sum, count) => sum + count, 0);

/** Those of a message such as `Rows matched: 1  Changed: 1  Warnings: 0`, in whatever language. The last is that one. */
export const countsIn = (info: string): number[] => info.match(/\d+/g)?.map(Number) ?? [];

/** Without what the first part has said already. */
function withoutRepeats(part: Written): Written {
  const { listed } = part;
  const rows = listed?.rows.filter(([, code]) => !ABOUT_TEXT.has(Number(ascii(code))));
  if (!listed || !rows) return part;
  const repeats = listed.rows.length - rows.length;
  return { ...part, warnings: part.warnings - repeats, listed: { ...listed, rows } };
}

/** The first part that has generated an id gives the statement's; without one, the last that was given one. */
export function sumOf(all: readonly Written[], byId: readonly Written[] = all): Written {
  const parts = all.map((part, i) => (i === 0 ? part : withoutRepeats(part)));
  const warnings = total(parts.map((part) => part.warnings));
  const counts = parts.map(({ info }) => countsIn(info));
  const repeats = total(all.map((part) => part.warnings)) - warnings;
  let place = 0;
  const info = parts[0].info.replace(/\d+/g, () => {
    const sum = total(counts.map((each) => each.at(place) ?? 0));
    return `${++place === counts[0].length ? Math.max(0, sum - repeats) : sum}`;
  });
  const lists = parts.flatMap(({ listed }) => listed ?? []);
  const { result } = parts[0];
  const source = byId.find(({ generatedId }) => generatedId) ?? byId.findLast(({ insertId }) => insertId !== 0n);
  return {
    affectedRows: total(parts.map(({ affectedRows }) => affectedRows)),
    insertId: source?.insertId ?? 0n,
    generatedId: source?.generatedId,
    warnings,
    info,
    listed: lists.length > 0 ? { ...lists[0], rows: lists.flatMap(({ rows }) => rows) } : undefined,
    result: result && { columns: result.columns, rows: parts.flatMap((part) => part.result?.rows ?? []) },
  };
}

/** Leaves the session's counts and warnings as the statement would on one server. */
export function replyWritten(execution: Execution, written: Written, mostWarnings: number): void {
  const { session } = execution;
  const { diagnostics } = session.state;
  const { link } = session.client;
  const { affectedRows, warnings, listed, result } = written;
  diagnostics.noteRowCount(result ? -1 : affectedRows);
  leaveWarnings(session, listed && { ...listed, rows: listed.rows.slice(0, mostWarnings) }, warnings);

  if (result === undefined) execution.reply.add(okOf(written, session.status));
  else {
    execution.reply.add(lenenc(result.columns.length));
    for (const payload of link.definitions(result.columns, session.status)) execution.reply.add(payload);
    for (const row of result.rows) execution.reply.add(row);
    execution.reply.add(link.end(session.status, warnings));
  }
  link.output.flush();
}
