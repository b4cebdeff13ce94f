import type { Value } from './entry.js';

/**
 * Whether an equality match on this value may find entries that do not hold it. A value travels as plain
 * bytes (RFC 4511, section 4.5.1), but GLAuth prints the filter without escapes and parses it again. There
 * `ad*` becomes a substring match, and `x)(uid=ada` becomes two terms.
 */
export function mayBeReadAsFilter(value: Value): boolean {
  return typeof value === 'string' && /\*|\)[^)]*\(/.test(value);
}
