/** How answers are written for Redis: JSON, which V8 reads fastest, followed by the binary values as they are. */

import { type Attribute, Entry, type Value } from '../ldap/entry.js';
import type { Subschema } from '../ldap/subschema.js';
import { ownCopy } from '../store/own-copy.js';

/** A number is the length of the next binary value. */
type PackedAttribute = [name: string, ...values: (string | number)[]];
export type PackedEntry = [dn: string, ...attributes: PackedAttribute[]];

const LENGTH = 4;

export class Packer {
  private readonly binary: Buffer[] = [];

  entry(entry: Entry): PackedEntry {
    const packed: PackedEntry = [entry.dn.text];
    for (const { name, values } of entry.attributes.values()) {
      packed.push([name, ...values.map((value) => this.value(value))]);
    }
    return packed;
  }

  finish(json: unknown): Buffer[] {
    const text = Buffer.from(JSON.stringify(json));
    const length = Buffer.allocUnsafe(LENGTH);
    length.writeUInt32BE(text.length);
    return [length, text, ...this.binary];
  }

  private value(value: Value): string | number {
    if (typeof value === 'string') return value;
    this.binary.push(value);
    return value.length;
  }
}

/** Entries must be read in the order in which they were written. */
export class Unpacker {
  readonly json: unknown;
  private readonly bytes: Buffer;
  private readonly subschema: Subschema;
  private offset: number;

  constructor(bytes: Buffer, subschema: Subschema) {
    this.bytes = bytes;
    this.subschema = subschema;
    this.offset = LENGTH + bytes.readUInt32BE();
    this.json = JSON.parse(bytes.toString('utf8', LENGTH, this.offset));
  }

  entry(packed: PackedEntry): Entry {
    const attributes = new Map<string, Attribute>();
    for (let index = 1; index < packed.length; index++) {
      const attribute = packed[index] as PackedAttribute;
      const values: (Value | number)[] = attribute.slice(1);
      values.forEach((value, at) => {
        if (typeof value === 'number') values[at] = this.take(value);
      });
      attributes.set(this.subschema.keyOf(attribute[0]), { name: attribute[0], values: values as Value[] });
    }
    return new Entry(this.subschema.dn(packed[0]), attributes);
  }

  private take(length: number): Buffer {
    return ownCopy(this.bytes.subarray(this.offset, (this.offset += length)));
  }
}
