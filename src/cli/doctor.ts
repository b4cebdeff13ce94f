/** `dirgraph doctor`: checks the settings against the directory and Redis, and prints each finding. */

import { styleText } from 'node:util';
import { examine } from './doctor/examine.js';
import type { Finding, CheckStatus } from './doctor/finding.js';
import { oneLine } from './one-line.js';
import type { Setup } from './set-up.js';

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red', unknown: 'cyan', skipped: 'gray' } as const;
const VERDICT_WIDTH = 9;
const CHECK_WIDTH = 13;

/** Resolves to whether no check failed. */
export async function runDoctor({ settings }: Setup): Promise<boolean> {
  const verdicts: CheckStatus[] = [];
  for await (const finding of examine(settings)) {
    verdicts.push(finding.verdict);
    process.stdout.write(printFinding(finding));
  }
  const counts = Object.keys(COLOURS).flatMap((verdict) => {
    const { length } = verdicts.filter((each) => each === verdict);
    return length === 0 ? [] : `${length} ${verdict === 'warning' && length > 1 ? 'warnings' : verdict}`;
  });
  process.stdout.write(`\n${counts.join(', ')}.\n`);
  return !verdicts.includes('failed');
}

function printFinding({ verdict, check, says, hint = [] }: Finding): string {
  const word = verdict.padEnd(VERDICT_WIDTH);
  const painted =
    process.stdout.isTTY && process.stdout.hasColors() ? styleText(COLOURS[verdict], word) : word;
  const lines = [says, ...hint].map(oneLine).join(`\n${' '.repeat(VERDICT_WIDTH + CHECK_WIDTH)}`);
  return `${painted}${check.padEnd(CHECK_WIDTH)}${lines}\n`;
}
