#!/usr/bin/env node
import { keepTicksFast } from './keep-ticks-fast.js';
import { runProgram } from './program.js';

keepTicksFast();

for (const stream of [process.stdout, process.stderr]) {
  // A reader such as `head` may close the pipe before the output ends, which is not an error.
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE' || stream === process.stderr) return;
    process.stderr.write(`dirgraph: Cannot write the output (${error.code ?? error.message}).\n`);
    process.exit(1);
  });
}

// Not process.exit(), which would discard output that is still buffered for a pipe.
process.exitCode = await runProgram(process.argv);
