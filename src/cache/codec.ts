/**
 * The binary format of cached values in Redis, and of entries in journal messages. Fields have no names or tags, so
 * `Unpacker` must read them in the order in which `Packer` wrote them.
 */

import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { Layout } from '../ldap/layout.js';
import type { Subschema } from '../ldap/subschema.js';
import { detachBuffer } from '../common/detach-buffer.js';

/** `Entry.overflowValues` as JSON. A number stands for a binary value of that length, whose bytes follow the JSON. */
type PackedOverflowValues = ((string | number)[] | null)[];

const COUNT_BYTES = 4;
const NUMBER_BYTES = 8;
/** Enough for a typical entry, and small enough to come from Node's buffer pool. */
const INITIAL_BYTES = 1024;

export class Packer {
  private bytes = Buffer.allocUnsafe(INITIAL_BYTES);
  private size = 0;
  private layout: Layout | undefined;

  count(count: number): this {
    this.reserve(COUNT_BYTES);
    this.size = this.bytes.writeUInt32BE(count, this.size);
    return this;
  }

  number(number: number): this {
    this.reserve(NUMBER_BYTES);
    this.size = this.bytes.writeDoubleBE(number, this.size);
    return this;
  }

  text(text: string): this {
    if (text === '') return this.count(0);
    // PERF: `Buffer.byteLength` costs as much as the write, so it is skipped if the worst case fits: 3 bytes a
    // character.
    if (this.size + COUNT_BYTES + 3 * text.length > this.bytes.length)
      this.reserve(COUNT_BYTES + Buffer.byteLength(text));
    const length = this.bytes.write(text, this.size + COUNT_BYTES);
    this.count(length).size += length;
    return this;
  }

  json(value: unknown): this {
    return this.text(value === undefined ? '' : JSON.stringify(value));
  }

  /** Writes an entry in its packed in-memory form. Its layout is omitted if it is the same as the previous entry's. */
  entry({ dn, layout, text, overflowValues }: Entry): this {
    this.text(dn.text)
      .text(layout === this.layout ? '' : layout.text)
      .text(text);
    this.layout = layout;
    if (!overflowValues) return this.json(undefined);
    const binary: Buffer[] = [];
    const toPacked = (value: Value): string | number => {
      if (typeof value !== 'string') binary.push(value);
      return typeof value === 'string' ? value : value.length;
    };
    this.json(overflowValues.map((values) => values?.map(toPacked) ?? null) satisfies PackedOverflowValues);
    for (const value of binary) {
      this.reserve(value.length);
      this.size += value.copy(this.bytes, this.size);
    }
    return this;
  }

  finish(): Buffer {
    return this.bytes.subarray(0, this.size);
  }

  private reserve(extraBytes: number): void {
    if (this.size + extraBytes <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(
      Math.max(2 * this.bytes.length, this.size + extraBytes + INITIAL_BYTES),
    );
    this.bytes.copy(larger, 0, 0, this.size);
    this.bytes = larger;
  }
}

/** Reads what `Packer` wrote. Its results are copies, so they do not keep the buffer alive. */
export class Unpacker {
  private offset = 0;
  private layout: Layout | undefined;

  constructor(
    private readonly bytes: Buffer,
    private readonly subschema: Subschema,
  ) {}

  count(): number {
    return this.bytes.readUInt32BE(this.advance(COUNT_BYTES));
  }

  number(): number {
    return this.bytes.readDoubleBE(this.advance(NUMBER_BYTES));
  }

  /** PERF: returns `expected` itself, and allocates no string, if the stored text equals it. */
  text(expected = ''): string {
    const length = this.count();
    const start = this.advance(length);
    if (length === expected.length && this.matchesAscii(expected, start)) return expected;
    return this.bytes.toString(undefined, start, this.offset);
  }

  json(): unknown {
    const text = this.text();
    return text === '' ? undefined : JSON.parse(text);
  }

  /** `requested` is the DN that the entry was looked up by. If the spelling is the same, as usual, no DN is parsed. */
  entry(requested?: Dn): Entry {
    const name = this.text();
    const dn = name === requested?.text ? requested.copy(name) : this.subschema.dn(name);
    const layoutText = this.text();
    if (layoutText !== '' || !this.layout) this.layout = Layout.parse(layoutText);
    const text = this.text();
    const overflowValues = (this.json() as PackedOverflowValues | undefined)?.map((values) =>
      values?.map((value) => (typeof value === 'string' ? value : this.binary(value))),
    );
    return new Entry(dn, this.layout, { text, overflowValues });
  }

  private matchesAscii(ascii: string, start: number): boolean {
    for (let at = 0; at < ascii.length; at++) {
      const code = ascii.charCodeAt(at);
      if (code >= 0x80 || code !== this.bytes[start + at]) return false;
    }
    return true;
  }

  private binary(length: number): Buffer {
    return detachBuffer(this.bytes.subarray(this.advance(length), this.offset));
  }

  /** Moves past a field, and returns where it starts. */
  private advance(length: number): number {
    const start = this.offset;
    this.offset += length;
    if (this.offset > this.bytes.length) throw new RangeError('A stored value is truncated.');
    return start;
  }
}
