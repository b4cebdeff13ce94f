/** What things weigh in a 64-bit V8, in bytes. A test holds these figures against the real heap. */

import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { ownCopy } from '../store/own-copy.js';

const STRING = 24;
const BUFFER = 250;
const POINTER = 8;
/** The entry and its map. */
const ENTRY = 230;
/** A place in that map, the attribute, its name and its array. */
const ATTRIBUTE = 170;
/** Apart from its text and its key. */
const DN = 120;

export function sizeOfText(text: string): number {
  return STRING + (/[\u0100-\uffff]/.test(text) ? 2 : 1) * text.length;
}

export function sizeOfDn(dn: Dn): number {
  return DN + 2 * sizeOfText(dn.text);
}

export function sizeOfEntry(entry: Entry): number {
  let size = ENTRY + sizeOfDn(entry.dn);
  for (const { values } of entry.attributes.values()) {
    size += ATTRIBUTE;
    for (const value of values) {
      size += POINTER + (typeof value === 'string' ? sizeOfText(value) : BUFFER + value.length);
    }
  }
  return size;
}

/** The same entry with no room to spare in its arrays, and no value that keeps a larger buffer alive. */
export function compact(entry: Entry): Entry {
  const own = (value: Value): Value => (typeof value === 'string' ? value : ownCopy(value));
  const attributes = new Map(entry.attributes);
  for (const [key, { name, values }] of attributes) attributes.set(key, { name, values: values.map(own) });
  return new Entry(entry.dn, attributes);
}

/** A slice of a request's text would keep the whole request alive. */
export function ownText(text: string): string {
  return JSON.parse(JSON.stringify(text)) as string;
}
