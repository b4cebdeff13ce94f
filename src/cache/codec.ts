/** How answers are written for Redis: one field after another, to be read in the same order. */

import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { Layout } from '../ldap/layout.js';
import type { Subschema } from '../ldap/subschema.js';
import { detachBuffer } from '../common/detach-buffer.js';

/** The values that an entry holds apart. A number is the length of the next binary value. */
type PackedOverflowValues = ((string | number)[] | null)[];

const COUNT_BYTES = 4;
const NUMBER_BYTES = 8;
/** Room for the usual entry, out of Node's pool. */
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
    // Measuring costs as much as writing, so it is left out where the longest that the text could be fits.
    if (this.size + COUNT_BYTES + 3 * text.length > this.bytes.length)
      this.reserve(COUNT_BYTES + Buffer.byteLength(text));
    const length = this.bytes.write(text, this.size + COUNT_BYTES);
    this.count(length).size += length;
    return this;
  }

  json(value: unknown): this {
    return this.text(value === undefined ? '' : JSON.stringify(value));
  }

  /** It goes as it lies in memory. A layout that is the same as the last entry's is left out. */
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

/** What it returns keeps none of the bytes alive. */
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

  /** No string is made if the text is `expected`. */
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

  /** `asked`: the DN that it was looked up by, which it usually spells the same way. */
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
    if (this.offset > this.bytes.length) throw new RangeError('A stored answer ends too soon.');
    return start;
  }
}
