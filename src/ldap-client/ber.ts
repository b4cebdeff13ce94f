/**
 * Reads the BER encoding that LDAP uses (RFC 4511, section 5.1), in place. ldapts's `BerReader` returns slices that
 * keep the whole network chunk alive, and lets an element overrun the one that contains it.
 */

import { isUtf8 } from 'node:buffer';
import { Ber, ProtocolOperation } from 'ldapts';
import type { Value } from '../ldap/entry.js';

/** The peer sent bytes that are not LDAP. Nothing more on that connection can be trusted. */
export class MalformedMessage extends Error {
  override readonly name = 'MalformedMessage';
}

export const TAG = {
  boolean: Ber.Boolean,
  integer: Ber.Integer,
  string: Ber.OctetString,
  enumerated: Ber.Enumeration,
  sequence: Ber.Sequence | Ber.Constructor,
  set: ProtocolOperation.LBER_SET,
};

/** A place among the elements between two offsets. Whatever it returns is a copy, and keeps no chunk alive. */
export class BerCursor {
  constructor(
    private readonly buffer: Buffer,
    private offset = 0,
    private readonly end = buffer.length,
  ) {}

  /** The tag of the next element; undefined after the last. */
  peek(): number | undefined {
    return this.offset < this.end ? this.buffer[this.offset] : undefined;
  }

  /** Steps over a constructed element, and returns a cursor on its parts. */
  enter(tag: number): BerCursor {
    const start = this.skipElement(tag);
    return new BerCursor(this.buffer, start, this.offset);
  }

  integer(tag: number = TAG.integer): number {
    const start = this.skipElement(tag);
    const length = this.offset - start;
    if (length < 1 || length > 6) throw new MalformedMessage(`an integer of ${length} bytes`);
    return this.buffer.readIntBE(start, length);
  }

  text(tag: number = TAG.string): string {
    const start = this.skipElement(tag);
    return this.buffer.toString('utf8', start, this.offset);
  }

  bytes(tag: number = TAG.string): Buffer {
    return this.copyFrom(this.skipElement(tag));
  }

  /** Text if it is UTF-8, else the exact bytes. */
  value(): Value {
    const start = this.skipElement(TAG.string);
    const text = this.buffer.toString(undefined, start, this.offset);
    const exact = !text.includes('\uFFFD') || isUtf8(this.buffer.subarray(start, this.offset));
    return exact ? text : this.copyFrom(start);
  }

  /** Steps over the next element if it is a string of just these bytes. */
  skipIfEqual(expected: Uint8Array): boolean {
    const { buffer, offset } = this;
    const start = this.skipElement(TAG.string);
    let isSame = this.offset - start === expected.length;
    for (let at = 0; isSame && at < expected.length; at++) isSame = buffer[start + at] === expected[at];
    if (!isSame) this.offset = offset;
    return isSame;
  }

  /** Offers the remaining strings to `sink` where they lie, until it refuses one. The cursor stays where it is. */
  feedTo(sink: { add(source: Buffer, start: number, end: number): boolean }): boolean {
    const { offset } = this;
    let isAccepted = true;
    while (isAccepted && this.offset < this.end)
      isAccepted = sink.add(this.buffer, this.skipElement(TAG.string), this.offset);
    this.offset = offset;
    return isAccepted;
  }

  /** All the remaining elements, each read by `read`. */
  list<T>(read: (cursor: this) => T): T[] {
    const items: T[] = [];
    while (this.offset < this.end) items.push(read(this));
    return items;
  }

  private copyFrom(start: number): Buffer {
    // Buffer.from would share a slab of Node's pool, which a cached value would then pin.
    const copy = Buffer.alloc(this.offset - start);
    this.buffer.copy(copy, 0, start, this.offset);
    return copy;
  }

  /** Moves past one element, and returns where its contents start. */
  private skipElement(tag: number): number {
    if (this.peek() !== tag) throw new MalformedMessage(`tag ${this.peek() ?? 'none'} in place of ${tag}`);
    const header = headerSize(this.buffer, this.offset);
    const start = this.offset + header;
    const end = start > this.end ? start : start + contentSize(this.buffer, this.offset, header);
    if (end > this.end) throw new MalformedMessage('an element that overruns its container');
    this.offset = end;
    return start;
  }
}

/** How many bytes the tag and length at `offset` take; at least 2 while the length has yet to come. */
export function headerSize(buffer: Buffer, offset: number): number {
  const first = buffer[offset + 1] ?? 0;
  if (first < 0x80) return 2;
  if (first === 0x80 || first > 0x88) throw new MalformedMessage('an indefinite or overlong length');
  return 2 + first - 0x80;
}

export function contentSize(buffer: Buffer, offset: number, header: number): number {
  if (header === 2) return buffer[offset + 1] ?? 0;
  let size = 0;
  for (let at = offset + 2; at < offset + header; at++) size = size * 256 + (buffer[at] ?? 0);
  return size;
}
