// `start.mjs PROGRAM [ARGUMENT…]` sets up a fresh clone, and then runs the program in this very process,
// so there are no signals to pass on.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, install } from './steps.mjs';

const parent = process.ppid;

install();
build();

// npm sends its signals to the shell between it and us, and dash dies without passing them on.
const watch = setInterval(() => {
  if (process.ppid === parent) return;
  clearInterval(watch);
  process.kill(process.pid, 'SIGTERM');
}, 200).unref();

const program = resolve(process.argv[2]);
process.argv.splice(1, 2, program);
await import(pathToFileURL(program).href);
