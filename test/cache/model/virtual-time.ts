/** Import this first. It puts all that the cache waits for on the model's clock, for the whole test file. */
import { afterAll, beforeAll, vi } from 'vitest';
import { Task } from '../../../src/common/task.js';
import { installClock } from './clock.js';

vi.mock('node:timers/promises', () => ({
  setTimeout: (ms: number) => new Promise((resolve) => setTimeout(resolve, ms)),
  setImmediate: () => new Promise((resolve) => setImmediate(resolve)),
}));

// zlib works on another thread, in real time.
vi.mock('node:zlib', async (original) => {
  type Callback = (error: null, bytes: Buffer) => void;
  return {
    ...(await original<object>()),
    deflate: (text: string, _options: unknown, done: Callback) => done(null, Buffer.from(text)),
    inflate: (bytes: Buffer, done: Callback) => done(null, bytes),
  };
});

// Time slices are measured in real time.
Task.prototype.mustYield = () => false;

let uninstall: () => void;
beforeAll(() => void (uninstall = installClock()));
afterAll(() => uninstall());
