/** To run one failing schedule again: FUZZ_SEED=<its seed> FUZZ_RUNS=1. */
import './virtual-time.js';
import { test } from 'vitest';
import { fuzzParameters } from '../../support/fuzz.js';
import { runSchedule } from './schedule.js';

const SCHEDULES = process.env['FUZZ_RUNS'] ? fuzzParameters.numRuns : 2000;

test(`in ${SCHEDULES} schedules, no request that begins after a change is acknowledged gets the older value`, async () => {
  // A schedule rejects with the wrong answer, and with all that led up to it.
  for (let run = 0; run < SCHEDULES; run++) await runSchedule(fuzzParameters.seed + run);
});
