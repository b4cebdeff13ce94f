import { hash } from 'node:crypto';

/** Stands for a text in a key: short, and free of names and of a Redis cluster's `{` tags. A character holds 6 bits. */
export function digest(text: string, length = 22): string {
  return hash('sha256', text, 'base64url').slice(0, length);
}
