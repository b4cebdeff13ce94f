import { hash } from 'node:crypto';

/** Stands for text or bytes in a key: short, and free of names and of a Redis cluster's `{` tags. A character holds 6 bits. */
export function digest(content: string | Buffer, length = 22): string {
  return hash('sha256', content, 'base64url').slice(0, length);
}
