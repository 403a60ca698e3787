/** Asks for a secret at a terminal without showing it. */
import { createInterface } from 'node:readline';

export function askSecret(question: string): Promise<string> {
  process.stderr.write(question);
  // With no `output`, readline puts the terminal in raw mode and echoes nothing.
  const reader = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  return new Promise<string>((resolve, reject) => {
    reader.once('line', resolve).once('close', () => reject(new Error('nothing was entered')));
  }).finally(() => {
    reader.close();
    process.stderr.write('\n');
  });
}
