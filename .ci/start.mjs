// `npm start`. The gateway runs in this very process, so there are no signals to pass on.
import { pathToFileURL } from 'node:url';
import { build, install, MAIN } from './steps.mjs';

const parent = process.ppid;

install();
build();

// npm sends its signals to the shell between it and us, and dash dies without passing them on.
const watch = setInterval(() => {
  if (process.ppid === parent) return;
  clearInterval(watch);
  process.kill(process.pid, 'SIGTERM');
}, 200).unref();

process.argv.splice(1, 1, MAIN, 'serve');
await import(pathToFileURL(MAIN).href);
