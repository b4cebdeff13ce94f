/** The bytes of an LDIF file as lines of text: decoded, unfolded and without comments (RFC 2849, notes 2 and 3). */

import { isUtf8 } from 'node:buffer';
import { decodeUnicode, detectEncoding } from '../common/decode-unicode.js';
import { SetupError } from '../common/errors.js';

/** The bytes of one line, with its continuations: room for a value of about 90 MB. */
export const MAX_LDIF_LINE_BYTES = 128 * 1024 * 1024;

const [TAB, LF, CR, SPACE, HASH] = [0x09, 0x0a, 0x0d, 0x20, 0x23];

/**
 * Returned for a line of only white space. Editors leave such lines between records, and folding may leave one
 * inside.
 */
export const WHITE_SPACE_LINE = ' ';

export function ldifError(file: string, line: number, reason: string): SetupError {
  return new SetupError(`${file}, line ${line}: ${reason}`);
}

export class LdifLines {
  /** The number, from 1, of the line on which the last result of `next` began. */
  number = 0;
  private readonly bytes: Buffer;
  private readonly newline: number;
  private readonly allUtf8: boolean;
  private linesPassed = 0;
  private at = 0;

  constructor(
    bytes: Buffer,
    private readonly file: string,
    /** Gets the first line of each comment. */
    private readonly onComment?: (text: string) => void,
  ) {
    this.bytes = toUtf8(bytes, file);
    this.newline = this.bytes.includes(LF) ? LF : CR;
    this.allUtf8 = isUtf8(this.bytes);
  }

  /** Undefined at the end. */
  next(): string | undefined {
    const { bytes } = this;
    while (this.at < bytes.length) {
      // Concatenated files have a byte-order mark wherever one of them begins.
      if (bytes[this.at] === 0xef && bytes[this.at + 1] === 0xbb && bytes[this.at + 2] === 0xbf) this.at += 3;
      this.number = this.linesPassed + 1;
      const start = this.at;
      const end = this.passLine();
      if (end === start) return '';
      if (this.isWhiteSpace(start, end)) return WHITE_SPACE_LINE;
      const folds = bytes[this.at] === SPACE ? this.passContinuations() : undefined;
      if (bytes[start] !== HASH) return this.decode(start, end, folds);
      this.onComment?.(bytes.toString('latin1', start, end));
    }
    return undefined;
  }

  /** Throws an error for the current line. The reason must not quote the line, which may contain a password. */
  fail(reason: string): never {
    throw ldifError(this.file, this.number, reason);
  }

  /** Moves to the next line, and returns where the text of this one ends. */
  private passLine(): number {
    const { bytes, at: start } = this;
    let end = bytes.indexOf(this.newline, start);
    if (end === -1) end = bytes.length;
    this.at = end + 1;
    this.linesPassed++;
    while (end > start && bytes[end - 1] === CR) end--;
    return end;
  }

  /**
   * Moves past the continuation lines, and returns the start and end of each, in one flat list. Trailing lines of
   * white space are left for `next`.
   */
  private passContinuations(): number[] {
    const folds: number[] = [];
    let { at, linesPassed } = this;
    let kept = 0;
    while (this.bytes[this.at] === SPACE) {
      const start = this.at + 1;
      const end = this.passLine();
      folds.push(start, end);
      if (this.isWhiteSpace(start, end)) continue;
      ({ at, linesPassed } = this);
      kept = folds.length;
    }
    this.at = at;
    this.linesPassed = linesPassed;
    folds.length = kept;
    return folds;
  }

  private isWhiteSpace(start: number, end: number): boolean {
    let at = start;
    while (at < end && (this.bytes[at] === SPACE || this.bytes[at] === TAB)) at++;
    return at === end;
  }

  /** Bytes are joined before they are decoded, as a fold may fall inside a character. */
  private decode(start: number, end: number, folds: number[] | undefined): string {
    if (this.at - start > MAX_LDIF_LINE_BYTES) {
      this.fail(
        `the value is longer than the limit of ${MAX_LDIF_LINE_BYTES / 1024 / 1024} MB. Leave it out.`,
      );
    }
    if (this.allUtf8 && !folds) return this.bytes.toString('utf8', start, end);

    const joined = Buffer.allocUnsafe(this.at - start);
    let length = this.bytes.copy(joined, 0, start, end);
    for (let i = 0; folds && i < folds.length; i += 2) {
      length += this.bytes.copy(joined, length, folds[i], folds[i + 1]);
    }
    if (!this.allUtf8 && !isUtf8(joined.subarray(0, length))) {
      this.fail(
        'the text is not UTF-8; it may be Latin-1 or Windows-1252. Convert the file with ' +
          '"iconv -f WINDOWS-1252 -t UTF-8", or export it again with "ldifde -u".',
      );
    }
    return joined.toString('utf8', 0, length);
  }
}

/** Converts UTF-16 to UTF-8. Other bytes are returned unchecked, as a comment in them may be in any encoding. */
export function toUtf8(bytes: Buffer, file: string): Buffer {
  if (detectEncoding(bytes) === 'utf-8') return bytes;
  try {
    return Buffer.from(decodeUnicode(bytes));
  } catch {
    const [validPart = ''] = decodeUnicode(bytes, { fatal: false }).split('\uFFFD', 1);
    throw ldifError(
      file,
      validPart.split('\n').length,
      'the file begins as UTF-16, but this is not. Save or export it again, as UTF-8.',
    );
  }
}
