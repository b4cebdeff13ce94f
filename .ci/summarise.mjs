// Prints the closing line of .ci/run: `summarise.mjs REPORT_FOLDER [FAILED_STEP…]`.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';

const [folder, ...failedSteps] = process.argv.slice(2);
// A failed step counts once, unless its report says which of its tests failed.
const unexplained = new Set(failedSteps);
let passed = 0;
let failed = 0;
let skipped = 0;

for (const name of readdirSync(folder)) {
  let report;
  try {
    report = JSON.parse(readFileSync(join(folder, name), 'utf8'));
  } catch {
    // The run was cut short while it wrote its report.
    unexplained.add(basename(name, '.json'));
    continue;
  }
  const brokenFiles = report.testResults.filter(
    (file) => file.status === 'failed' && !file.assertionResults.some((test) => test.status === 'failed'),
  );
  const failures = report.numFailedTests + brokenFiles.length;
  if (failures > 0) unexplained.delete(basename(name, '.json'));
  passed += report.numPassedTests;
  failed += failures;
  skipped += report.numPendingTests + report.numTodoTests;
}
failed += unexplained.size;

if (failedSteps.length > 0) console.log(`Failed steps: ${failedSteps.join(', ')}`);
console.log(`${passed} passed, ${failed} failed${skipped ? `, ${skipped} skipped` : ''}`);
process.exitCode = failed > 0 ? 1 : 0;
