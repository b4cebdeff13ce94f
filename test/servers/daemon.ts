import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { findProgram } from './programs.js';

// Reads the server's process id whenever it changes. Its input ends when the test process does,
// however that ends, which no exit handler could promise.
const JANITOR = 'while read -r line; do pid=$line; done; [ -z "$pid" ] || kill -9 "$pid"; rm -rf "$1"';
const START_TIMEOUT = 90_000;

interface Launch {
  program: string;
  args: readonly string[];
  host: string;
  port: number;
  /** More environment variables. */
  env?: Record<string, string>;
}

/** A server process and its temporary folder. Neither outlives the test process. */
export class Daemon {
  readonly folder: string;
  readonly #janitor: ChildProcess;
  #process: ChildProcess | undefined;

  constructor(name: string) {
    // Not the system's temporary folder: on macOS its path leaves no room for a socket's name.
    this.folder = mkdtempSync(`/tmp/dirgraph-${name}-`);
    this.#janitor = spawn('/bin/sh', ['-c', JANITOR, 'janitor', this.folder], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    this.#janitor.unref();
  }

  get pid(): number {
    if (!this.#process?.pid) throw new Error('The server is not running.');
    return this.#process.pid;
  }

  /** All that the server has printed, over every start. */
  log(): string {
    return readFileSync(join(this.folder, 'output.log'), 'utf8');
  }

  /** Writes a file into the folder and returns its path. */
  write(name: string, text: string): string {
    const path = join(this.folder, name);
    writeFileSync(path, text);
    return path;
  }

  /** Runs the steps that make a server ready, and leaves nothing behind if one fails. */
  async setUp<T>(steps: () => Promise<T>): Promise<T> {
    try {
      return await steps();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async start({ program, args, host, port, env }: Launch): Promise<void> {
    if (this.#process) return;
    const output = openSync(join(this.folder, 'output.log'), 'a');
    const child = spawn(findProgram(program), args, {
      cwd: this.folder,
      env: { ...process.env, ...env },
      stdio: ['ignore', output, output],
    });
    closeSync(output);
    child.unref();
    this.#track(child);
    child.once('exit', () => this.#track(undefined));

    const deadline = Date.now() + START_TIMEOUT;
    while (!(await accepts(host, port))) {
      if (this.#process !== child || Date.now() > deadline) {
        throw new Error(`${program} did not start:\n${this.log().slice(-4000)}`);
      }
      await delay(10);
    }
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    const child = this.#process;
    if (!child) return;
    child.ref();
    child.kill(signal);
    // A test may have suspended it.
    child.kill('SIGCONT');
    await once(child, 'exit');
  }

  async close(): Promise<void> {
    await this.stop('SIGKILL');
    if (this.#janitor.stdin!.writableEnded) return;
    this.#janitor.ref();
    this.#janitor.stdin!.end();
    await once(this.#janitor, 'exit');
  }

  #track(child: ChildProcess | undefined): void {
    this.#process = child;
    this.#janitor.stdin!.write(`${child?.pid ?? ''}\n`);
  }
}

function accepts(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, host);
    socket.once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}
