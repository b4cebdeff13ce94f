#!/usr/bin/env node
import { keepTicksFast } from './keep-ticks-fast.js';
import { runProgram } from './program.js';

keepTicksFast();

for (const stream of [process.stdout, process.stderr]) {
  // A reader such as `head` may leave before the output ends, and that is no fault.
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE' || stream === process.stderr) return;
    process.stderr.write(`dirgraph: Cannot write the output (${error.code ?? error.message}).\n`);
    process.exit(1);
  });
}

// Not process.exit(), which would cut off whatever a pipe has not taken yet.
process.exitCode = await runProgram(process.argv);
