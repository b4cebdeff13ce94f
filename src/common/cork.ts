import type { Writable } from 'node:stream';

/** Buffers the stream's writes until the end of this tick, so that they leave in one system call. */
export function corkForTick(stream: Writable): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}
