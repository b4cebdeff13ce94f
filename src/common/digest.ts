import { createHash, type Hash, hash } from 'node:crypto';

const DEFAULT_LENGTH = 22;

/**
 * A short hash for use in keys, with 6 bits to a character. It reveals no names, and never contains `{`, which
 * would begin a Redis Cluster hash tag.
 */
export function digest(content: string | Buffer, length = DEFAULT_LENGTH): string {
  return hash('sha256', content, 'base64url').slice(0, length);
}

export function sha256(text: string): Buffer {
  return hash('sha256', text, 'buffer');
}

const MAX_KEPT_PREFIX_LENGTH = 1000;

/** Makes a function that gives `digest(prefix + suffix)`. A long prefix is hashed once, and is not kept. */
export function digestAfter(prefix: string): (suffix: string) => string {
  return prefix.length > MAX_KEPT_PREFIX_LENGTH
    ? continuing(createHash('sha256').update(prefix))
    : (suffix) => digest(prefix + suffix);
}

function continuing(begun: Hash): (suffix: string) => string {
  return (suffix) => begun.copy().update(suffix).digest('base64url').slice(0, DEFAULT_LENGTH);
}
