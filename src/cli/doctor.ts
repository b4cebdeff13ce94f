/** `dirgraph doctor`: checks the settings against the directory and Redis, and prints each finding. */

import { styleText } from 'node:util';
import { oneLine } from '../common/one-line.js';
import { runChecks } from './doctor/run-checks.js';
import type { Finding, CheckStatus } from './doctor/finding.js';
import type { Setup } from './set-up.js';

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red', unknown: 'cyan', skipped: 'gray' } as const;
const STATUS_WIDTH = 9;
const CHECK_WIDTH = 13;

/** Resolves to whether no check failed. */
export async function runDoctor({ settings }: Setup): Promise<boolean> {
  const statuses: CheckStatus[] = [];
  for await (const finding of runChecks(settings)) {
    statuses.push(finding.status);
    process.stdout.write(printFinding(finding));
  }
  const counts = Object.keys(COLOURS).flatMap((status) => {
    const { length } = statuses.filter((each) => each === status);
    return length === 0 ? [] : `${length} ${status === 'warning' && length > 1 ? 'warnings' : status}`;
  });
  process.stdout.write(`\n${counts.join(', ')}.\n`);
  return !statuses.includes('failed');
}

function printFinding({ status, check, message, hint = [] }: Finding): string {
  const word = status.padEnd(STATUS_WIDTH);
  const coloured =
    process.stdout.isTTY && process.stdout.hasColors() ? styleText(COLOURS[status], word) : word;
  const lines = [message, ...hint].map(oneLine).join(`\n${' '.repeat(STATUS_WIDTH + CHECK_WIDTH)}`);
  return `${coloured}${check.padEnd(CHECK_WIDTH)}${lines}\n`;
}
