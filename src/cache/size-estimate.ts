/** Estimates the heap size of cached values in a 64-bit V8, in bytes. test/cache/memory.test.ts checks the figures. */

import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { detachBuffer } from '../common/detach-buffer.js';

const STRING_BYTES = 24;
const BUFFER_BYTES = 250;
const POINTER_BYTES = 8;
const ARRAY_BYTES = 48;
const ENTRY_BYTES = 108;
/** One attribute of a `Layout`: its share of the map, the arrays and the text. */
const LAYOUT_ATTRIBUTE_BYTES = 100;
/** A `Dn` object, without its text and its key. */
const DN_BYTES = 100;

export function sizeOfText(text: string): number {
  return STRING_BYTES + (/[\u0100-\uffff]/.test(text) ? 2 : 1) * text.length;
}

export function sizeOfDn(dn: Dn): number {
  return DN_BYTES + sizeOfText(dn.text) * (dn.key === dn.text ? 1 : 2);
}

export function sizeOfEntry({ dn, layout, text, overflowValues }: Entry): number {
  let size = ENTRY_BYTES + sizeOfDn(dn) + sizeOfText(text);
  if (!layout.isShared) size += LAYOUT_ATTRIBUTE_BYTES * layout.keys.length;
  if (!overflowValues) return size;
  size += ARRAY_BYTES + POINTER_BYTES * overflowValues.length;
  for (const values of overflowValues) {
    if (!values) continue;
    size += ARRAY_BYTES;
    for (const value of values) {
      size += POINTER_BYTES + (typeof value === 'string' ? sizeOfText(value) : BUFFER_BYTES + value.length);
    }
  }
  return size;
}

/**
 * Copies an entry for long-term storage: its arrays have no spare capacity, and no value keeps a larger buffer alive.
 */
export function compact(entry: Entry): Entry {
  if (!entry.overflowValues) return entry;
  const detach = (value: Value): Value => (typeof value === 'string' ? value : detachBuffer(value));
  const overflowValues = entry.overflowValues.map((values) => values?.map(detach));
  return new Entry(entry.dn, entry.layout, { text: entry.text, overflowValues });
}
