import { createInterface } from 'node:readline';

/** Prompts for a password on the terminal. Resolves to '' if the input ends first. */
export function askPassword(bindDn: string): Promise<string> {
  // With no output, readline still edits the line but echoes nothing.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  process.stderr.write(`Password for ${bindDn}: `);
  return new Promise((resolve) => {
    let password = '';
    terminal.once('line', (line) => {
      password = line;
      terminal.close();
    });
    terminal.once('SIGINT', () => {
      terminal.close();
      process.kill(process.pid, 'SIGINT');
    });
    terminal.once('close', () => {
      process.stderr.write('\n');
      resolve(password);
    });
  });
}
