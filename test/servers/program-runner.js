// A small process that runs programs for `run` in programs.ts. It ends when its parent does.
import { execFile } from 'node:child_process';

process.on('message', ({ id, path, args, input, env, cwd }) => {
  const child = execFile(path, args, { env, cwd, maxBuffer: Infinity }, (error, stdout, stderr) => {
    const failure = error ? (error.code ?? error.signal) : undefined;
    if (process.connected) process.send({ id, failure, stdout, stderr });
  });
  // A program that fails may not read all of its input. Its status says more than the broken pipe.
  child.stdin.on('error', () => {}).end(input);
});
