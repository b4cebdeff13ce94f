import type { Entry } from './entry.js';

/** An `Entry` and a `Dn`, with the headers of their strings. */
const ENTRY_BYTES = 260;
const VALUE_BYTES = 32;

/** Roughly the memory that an entry takes. It reads no text, unlike the cache's closer estimate. */
export function approximateBytes({ dn, text, overflowValues }: Entry): number {
  let bytes = ENTRY_BYTES + dn.text.length + text.length;
  if (!overflowValues) return bytes;
  for (const values of overflowValues) for (const { length } of values ?? []) bytes += VALUE_BYTES + length;
  return bytes;
}
