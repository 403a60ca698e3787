/** Standard error, as the log's destination. No client waits for it, and no failure of it ends the process. */

/** What may wait for a pipe's reader. */
const MOST_UNREAD = 1024 * 1024;

let lost = 0;
let onRecovery: (lost: number) => void = () => undefined;

// Without a listener, a full disk or a closed pipe is an uncaught exception.
process.stderr.on('error', () => undefined);

function written(error?: Error | null): void {
  if (error) return void lost++;
  if (lost === 0 || process.stderr.writableLength > 0) return;
  const count = lost;
  lost = 0;
  onRecovery(count);
}

/** A line that cannot be written is dropped. */
export function writeLine(line: string): void {
  if (process.stderr.writableLength > MOST_UNREAD) lost++;
  else process.stderr.write(line, written);
}

/** `report` is told how many lines were dropped, once lines are written again. */
export function onLinesLost(report: (lost: number) => void): void {
  onRecovery = report;
}
