/** A SASL security layer (RFC 4422, section 3.7): a stream of protected buffers, each after its length in four bytes. */

import { MalformedMessage } from './ber.js';

/** The largest size that a GSSAPI bind can announce, in its three bytes. */
export const MAX_SASL_BUFFER_BYTES = 0xffffff;
const LENGTH_BYTES = 4;

interface Protection {
  /** The most bytes that the server accepts in one buffer, before they are wrapped. */
  readonly maxMessageBytes: number;
  wrap(message: Buffer): Buffer;
  /** Throws if the buffer is not the next one that the server sent. */
  unwrap(buffer: Buffer): Buffer;
  release(): void;
}

export class SecurityLayer {
  private chunks: Buffer[] = [];
  private bufferedBytes = 0;
  /** The chunks are not concatenated until this many bytes have arrived. */
  private neededBytes = LENGTH_BYTES;

  constructor(private readonly protection: Protection) {}

  encode(bytes: Buffer): Buffer {
    const { maxMessageBytes } = this.protection;
    const parts: Buffer[] = [];
    for (let start = 0; start < bytes.length; start += maxMessageBytes) {
      const wrapped = this.protection.wrap(bytes.subarray(start, start + maxMessageBytes));
      const length = Buffer.allocUnsafe(LENGTH_BYTES);
      length.writeUInt32BE(wrapped.length);
      parts.push(length, wrapped);
    }
    return Buffer.concat(parts);
  }

  /** Passes on the content of each buffer that this chunk completes. A buffer need not hold whole LDAP messages. */
  decode(chunk: Buffer, sink: { push(bytes: Buffer): void }): void {
    this.chunks.push(chunk);
    this.bufferedBytes += chunk.length;
    if (this.bufferedBytes < this.neededBytes) return;

    const bytes = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks, this.bufferedBytes);
    let offset = 0;
    for (;;) {
      const available = bytes.length - offset;
      const length = available < LENGTH_BYTES ? 0 : bytes.readUInt32BE(offset);
      if (length > MAX_SASL_BUFFER_BYTES) throw new MalformedMessage('bytes that are not sealed');
      this.neededBytes = LENGTH_BYTES + length;
      if (available < this.neededBytes) break;
      sink.push(this.unwrap(bytes.subarray(offset + LENGTH_BYTES, offset + this.neededBytes)));
      offset += this.neededBytes;
    }
    this.bufferedBytes = bytes.length - offset;
    this.chunks = this.bufferedBytes === 0 ? [] : [bytes.subarray(offset)];
  }

  release(): void {
    this.protection.release();
  }

  private unwrap(buffer: Buffer): Buffer {
    try {
      return this.protection.unwrap(buffer);
    } catch (cause) {
      throw new MalformedMessage('a sealed message that cannot be verified', { cause });
    }
  }
}
