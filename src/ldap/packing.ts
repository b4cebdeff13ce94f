/**
 * Packs an entry's values into one string.
 *
 * PERF: a string and an array for each attribute would take four times the memory. Allocating, collecting and reading
 * them would take longer than everything else that a query does with the entry.
 *
 * The string holds each attribute's values in layout order, with a NUL between two values of one attribute. An index
 * follows, last attribute first. It has a mark of two ASCII characters for each attribute: 13 bits for where its
 * values end, and one bit that is set unless the string holds exactly one value. For example, `cn: Ada` and `mail:
 * a`, `mail: b` become `Adaa\0b`, the mark (6, set) and the mark (3, clear).
 *
 * Bytes, text with a NUL, long lists and whatever no longer fits are kept as arrays, in `overflowValues`.
 */

import { isUtf8 } from 'node:buffer';

/**
 * One stored value. The schema decides the form: a binary attribute's values are always bytes, and any
 * other's are text, unless they are not UTF-8.
 */
export type Value = string | Buffer;

export interface Packed {
  readonly text: string;
  /**
   * The values that are not in `text`, by the attribute's position. The array is sparse, and undefined if there are
   * none.
   */
  readonly overflowValues: readonly (readonly Value[] | undefined)[] | undefined;
}

/** A longer list goes to `overflowValues`, so that reading it need not split a string each time. */
export const MAX_PACKED_VALUES = 8;

const SEPARATOR = '\0';
/** The highest offset that fits in the 13 bits of a mark. */
const MAX_PACKED_LENGTH = 2 ** 13 - 1;

/** The index is read from the end of the string, so that its size need not be known. */
function markAt(text: string, position: number): number {
  const at = text.length - 2 * (position + 1);
  return (text.charCodeAt(at) << 7) | text.charCodeAt(at + 1);
}

function markOf(end: number, count: number): number {
  return (end << 1) | Number(count !== 1);
}

export function startOf(text: string, position: number): number {
  return position === 0 ? 0 : endOf(text, position - 1);
}

export function endOf(text: string, position: number): number {
  return markAt(text, position) >> 1;
}

/** The values at a position, still joined by NULs. Empty if they are in `overflowValues`. */
export function joinedAt(text: string, position: number): string {
  return text.slice(startOf(text, position), endOf(text, position));
}

/** Whether the text holds exactly one value at this position. */
export function isSingleValueAt(text: string, position: number): boolean {
  return (markAt(text, position) & 1) === 0;
}

export function valuesAt({ text, overflowValues }: Packed, position: number): readonly Value[] {
  if (isSingleValueAt(text, position)) return [joinedAt(text, position)];
  return overflowValues?.[position] ?? joinedAt(text, position).split(SEPARATOR);
}

export function pack(lists: readonly (readonly Value[])[]): Packed {
  const parts: string[] = [];
  let overflowValues: (readonly Value[] | undefined)[] | undefined;
  let [end, index] = [0, ''];
  lists.forEach((values, position) => {
    const isText = values.length > 0 && values.length <= MAX_PACKED_VALUES && values.every(isPackable);
    const joined = isText ? values.join(SEPARATOR) : undefined;
    const fits = joined !== undefined && end + joined.length <= MAX_PACKED_LENGTH;
    if (fits) {
      parts.push(joined);
      end += joined.length;
    } else {
      (overflowValues ??= new Array<undefined>(lists.length))[position] = values;
    }
    const mark = markOf(end, fits ? values.length : 0);
    index = String.fromCharCode(mark >> 7, mark & 0x7f) + index;
  });
  return { text: [...parts, index].join(''), overflowValues };
}

function isPackable(value: Value): boolean {
  return typeof value === 'string' && !value.includes(SEPARATOR);
}

/**
 * PERF: produces the same result as `pack` straight from UTF-8 bytes, with no string for each value. One instance is
 * reused for one entry after another.
 */
export class BytePacker {
  /** A unit of UTF-16 takes at most three bytes. */
  private bytes = Buffer.allocUnsafeSlow(4 * MAX_PACKED_LENGTH);
  private marks: number[] = [];
  private overflowValues: (readonly Value[] | undefined)[] | undefined;
  /**
   * Sizes are in bytes, and lengths in UTF-16 units. These two cover the finished attributes; the `next` ones include
   * the current attribute too.
   */
  private size = 0;
  private length = 0;
  private nextSize = 0;
  private nextLength = 0;
  private count = 0;

  begin(): void {
    this.marks = [];
    this.overflowValues = undefined;
    this.size = this.length = this.nextSize = this.nextLength = this.count = 0;
  }

  /**
   * Adds a value to the current attribute. If it returns false, pass all the attribute's values to `endWithOverflow`.
   */
  add(source: Buffer, start: number, end: number): boolean {
    const { bytes } = this;
    if (this.count === MAX_PACKED_VALUES || this.nextSize + end - start > 3 * MAX_PACKED_LENGTH) return false;
    let size = this.nextSize;
    if (this.count++ > 0) bytes[size++] = 0;
    let bits = 0;
    for (let at = start; at < end; at++) {
      const byte = source[at] ?? 0;
      if (byte === 0) return false;
      bits |= byte;
      bytes[size++] = byte;
    }
    this.nextLength += size - this.nextSize;
    this.nextSize = size;
    if (bits >= 0x80) {
      if (!isUtf8(source.subarray(start, end))) return false;
      this.nextLength -= end - start - source.toString('utf8', start, end).length;
    }
    return this.nextLength <= MAX_PACKED_LENGTH;
  }

  /** Ends an attribute whose values were all added. */
  end(): void {
    this.size = this.nextSize;
    this.length = this.nextLength;
    this.marks.push(markOf(this.length, this.count));
    this.count = 0;
  }

  /**
   * Ends the current attribute with these overflow values, discarding any that were added. With `position`, replaces an
   * earlier attribute's values instead.
   */
  endWithOverflow(values: readonly Value[], position = this.marks.length): void {
    (this.overflowValues ??= [])[position] = values;
    this.marks[position] = (this.marks[position] ?? markOf(this.length, 0)) | 1;
    this.nextSize = this.size;
    this.nextLength = this.length;
    this.count = 0;
  }

  /** The finished attributes. */
  packed(): Packed {
    const { marks, size } = this;
    const total = size + 2 * marks.length;
    if (total > this.bytes.length) this.bytes = Buffer.concat([this.bytes], total);
    const { bytes, overflowValues } = this;
    marks.forEach((mark, position) => {
      bytes[total - 2 * position - 2] = mark >> 7;
      bytes[total - 2 * position - 1] = mark & 0x7f;
    });
    return {
      text: bytes.toString(size === this.length ? 'latin1' : 'utf8', 0, total),
      overflowValues: overflowValues && marks.map((_mark, position) => overflowValues[position]),
    };
  }
}
