import { hash } from 'node:crypto';

/**
 * A short hash for use in keys, with 6 bits to a character. It reveals no names, and never contains `{`, which
 * would begin a Redis Cluster hash tag.
 */
export function digest(content: string | Buffer, length = 22): string {
  return hash('sha256', content, 'base64url').slice(0, length);
}
