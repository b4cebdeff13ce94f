import type { Writable } from 'node:stream';

/** What is written in this tick then leaves in one system call. */
export function corkForTick(stream: Writable): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}
