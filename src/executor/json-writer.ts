/** PERF: a response's data is written as JSON during execution, as result objects would be built only to be printed. */

/**
 * UTF-8 in a latin1 string: one character for each byte. PERF: V8 creates and joins strings faster than buffers. Long
 * text is a list of buffers instead, which takes no room on the heap and is joined without a copy.
 */
export type Bytes = string | LongBytes;

interface LongBytes {
  readonly buffers: readonly Buffer[];
  readonly length: number;
}

const MAX_STRING_BYTES = 512 * 1024;

/** Joins pieces of JSON, in order. */
export class BytesBuilder {
  private buffers: Buffer[] | undefined;
  private bufferedLength = 0;
  /** What follows `buffers`. */
  private text = '';

  add(bytes: Bytes): this {
    if (typeof bytes === 'string') {
      if ((this.text += bytes).length > MAX_STRING_BYTES) this.flush();
    } else {
      this.flush().push(...bytes.buffers);
      this.bufferedLength += bytes.length;
    }
    return this;
  }

  finish(): Bytes {
    return this.buffers ? { buffers: this.flush(), length: this.bufferedLength } : this.text;
  }

  private flush(): Buffer[] {
    this.buffers ??= [];
    if (this.text !== '') this.buffers.push(Buffer.from(this.text, 'latin1'));
    this.bufferedLength += this.text.length;
    this.text = '';
    return this.buffers;
  }
}

function toBuffer(bytes: Bytes): Buffer {
  return typeof bytes === 'string'
    ? Buffer.from(bytes, 'latin1')
    : Buffer.concat(bytes.buffers, bytes.length);
}

/** A result's `data`, already serialized. */
export class Json {
  constructor(readonly bytes: Bytes) {}

  /** For code that prints the whole response with `JSON.stringify`. */
  toJSON(): unknown {
    return JSON.parse(toBuffer(this.bytes).toString());
  }
}

/** The same text as `JSON.stringify(response)`, without parsing `data` again. */
export function printResponse(response: {
  errors?: unknown;
  data?: unknown;
  extensions?: unknown;
}): string | Buffer {
  const { errors, data, extensions } = response;
  if (!(data instanceof Json)) return JSON.stringify(response);
  const before = errors === undefined ? '{"data":' : `{"errors":${toJsonBytes(errors)},"data":`;
  const after = extensions === undefined ? '}' : `,"extensions":${toJsonBytes(extensions)}}`;
  const { bytes } = data;
  return toBuffer(
    typeof bytes === 'string'
      ? before + bytes + after
      : new BytesBuilder().add(before).add(bytes).add(after).finish(),
  );
}

function toJsonBytes(value: unknown): string {
  return Buffer.from(JSON.stringify(value)).toString('latin1');
}

const INITIAL_BUFFER_BYTES = 256 * 1024;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** For each unit of UTF-16, its byte in a JSON string; 0 if it takes an escape or several bytes. */
const UNESCAPED_BYTES = new Uint8Array(2 ** 16);
for (let code = 0x20; code <= 0x7e; code++)
  if (code !== QUOTE && code !== BACKSLASH) UNESCAPED_BYTES[code] = code;

/** Punctuation or a name, which is ASCII, prepared to be written four bytes at a time. */
export class Literal {
  readonly length: number;
  readonly words: readonly number[];

  constructor(readonly text: string) {
    const bytes = Buffer.from(text.padEnd(4 * Math.ceil(text.length / 4)));
    this.length = text.length;
    this.words = Array.from({ length: bytes.length / 4 }, (_none, index) => bytes.readInt32LE(4 * index));
  }
}

/**
 * A stack of JSON text: writes append, and `take` removes from the end. All operations share one, so each must take
 * what it has written before it waits.
 */
export class JsonWriter {
  size = 0;
  private buffer = Buffer.allocUnsafeSlow(INITIAL_BUFFER_BYTES);
  private view = new DataView(this.buffer.buffer);

  literal({ length, words }: Literal): void {
    this.reserve(length + 3);
    const { size, view } = this;
    for (let index = 0; index < words.length; index++)
      view.setInt32(size + 4 * index, words[index] as number, true);
    this.size = size + length;
  }

  /** Writes `text.slice(start, end)` as a JSON string. */
  string(text: string, start: number, end: number): void {
    const buffer = this.reserve(end - start + 2);
    const unescaped = UNESCAPED_BYTES;
    let { size } = this;
    buffer[size++] = QUOTE;
    for (let at = start; at < end; at++) {
      const byte = unescaped[text.charCodeAt(at)] as number;
      if (byte === 0) {
        this.json(JSON.stringify(text.slice(start, end)));
        return;
      }
      buffer[size++] = byte;
    }
    buffer[size++] = QUOTE;
    this.size = size;
  }

  /** `key` is the value's name or index in its parent, which `toJSON` is passed. Throws if JSON cannot hold the value. */
  value(value: unknown, key: string | number): void {
    if (typeof value === 'string') this.string(value, 0, value.length);
    else if (typeof value === 'number' || typeof value === 'boolean') this.json(JSON.stringify(value));
    else {
      const member = JSON.stringify({ [key]: value });
      if (member === '{}')
        throw new TypeError(`A scalar was serialized to a value (${typeof value}) that JSON cannot hold.`);
      this.json(member.slice(`{"${key}":`.length, -1));
    }
  }

  /** Call it after every wait. Anything in the writer then is part of some other response, and is discarded. */
  assertEmpty(): void {
    if (this.size === 0) return;
    this.drop(0);
    throw new Error('The shared JSON buffer was not empty after a wait. This is a bug in dirgraph.');
  }

  /** Removes and returns everything that was written since the size was `start`. */
  take(start: number): Bytes {
    const length = this.size - start;
    const bytes =
      length > MAX_STRING_BYTES
        ? { buffers: [Buffer.from(this.buffer.subarray(start, this.size))], length }
        : this.buffer.toString('latin1', start, this.size);
    this.drop(start);
    return bytes;
  }

  /** Discards everything that was written since the size was `start`. */
  drop(start: number): void {
    this.size = start;
    if (start === 0 && this.buffer.length > INITIAL_BUFFER_BYTES) this.resize(INITIAL_BUFFER_BYTES);
  }

  private json(json: string): void {
    // A unit of UTF-16 takes at most three bytes.
    const length = this.reserve(3 * json.length).write(json, this.size);
    this.size += length;
  }

  private reserve(moreBytes: number): Buffer {
    if (this.size + moreBytes > this.buffer.length) this.resize(2 * this.size + moreBytes);
    return this.buffer;
  }

  private resize(length: number): void {
    const buffer = Buffer.allocUnsafeSlow(length);
    this.buffer.copy(buffer, 0, 0, this.size);
    this.buffer = buffer;
    this.view = new DataView(buffer.buffer);
  }
}
