/**
 * Reads the BER encoding that LDAP uses (RFC 4511, section 5.1), in place. ldapts's `BerReader` returns slices that
 * keep the whole network chunk alive, and lets an element overrun the one that contains it.
 */

import { isUtf8 } from 'node:buffer';
import { Ber, ProtocolOperation } from 'ldapts';
import type { Value } from '../ldap/entry.js';

/** The server sent bytes that are not valid LDAP. Nothing after them on that connection can be trusted. */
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

/**
 * Reads the BER elements between two offsets of a buffer. Values are returned as copies, so they keep no network
 * chunk alive.
 */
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

  /** Moves past a constructed element, and returns a cursor over its contents. */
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

  /** Reads an OCTET STRING: as text if it is valid UTF-8, otherwise as bytes. */
  value(): Value {
    const start = this.skipElement(TAG.string);
    const text = this.buffer.toString(undefined, start, this.offset);
    const exact = !text.includes('\uFFFD') || isUtf8(this.buffer.subarray(start, this.offset));
    return exact ? text : this.copyFrom(start);
  }

  /** Moves past the next element if it is an OCTET STRING equal to `expected`, and returns whether it was. */
  skipIfEqual(expected: Uint8Array): boolean {
    const { buffer, offset } = this;
    const start = this.skipElement(TAG.string);
    let isSame = this.offset - start === expected.length;
    for (let at = 0; isSame && at < expected.length; at++) isSame = buffer[start + at] === expected[at];
    if (!isSame) this.offset = offset;
    return isSame;
  }

  /**
   * Passes each remaining OCTET STRING to `sink` without copying it. Stops and returns false if the sink refuses one.
   * The cursor does not move.
   */
  passValuesTo(sink: { add(source: Buffer, start: number, end: number): boolean }): boolean {
    const { offset } = this;
    let isAccepted = true;
    while (isAccepted && this.offset < this.end)
      isAccepted = sink.add(this.buffer, this.skipElement(TAG.string), this.offset);
    this.offset = offset;
    return isAccepted;
  }

  /** Reads all the remaining elements with `read`. */
  list<T>(read: (cursor: this) => T): T[] {
    const items: T[] = [];
    while (this.offset < this.end) items.push(read(this));
    return items;
  }

  private copyFrom(start: number): Buffer {
    // `Buffer.from` would use a slab of Node's buffer pool, and a cached value would keep the whole slab alive.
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

/** The size of the tag and length at `offset`. It is 2 if the first length byte has not arrived yet. */
export function headerSize(buffer: Buffer, offset: number): number {
  const first = buffer[offset + 1] ?? 0;
  if (first < 0x80) return 2;
  if (first === 0x80 || first > 0x88) throw new MalformedMessage('an indefinite or overlong length');
  return 2 + first - 0x80;
}

/** The size of the contents of the element at `offset`, given its `headerSize`. */
export function contentSize(buffer: Buffer, offset: number, header: number): number {
  if (header === 2) return buffer[offset + 1] ?? 0;
  let size = 0;
  for (let at = offset + 2; at < offset + header; at++) size = size * 256 + (buffer[at] ?? 0);
  return size;
}
