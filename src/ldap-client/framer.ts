import { BerCursor, contentSize, headerSize, MalformedMessage, TAG } from './ber.js';

/** A group of a million members takes about 60 MB. */
const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

/** Splits a byte stream into LDAP messages, in linear time however small its chunks are. */
export class Framer {
  private chunks: Buffer[] = [];
  private bufferedBytes = 0;
  /** The size of the incomplete message. The chunks are not concatenated until this many bytes have arrived. */
  private neededBytes = 0;

  constructor(private readonly onMessage: (contents: BerCursor) => void) {}

  /** Throws `MalformedMessage` as soon as the stream cannot be LDAP. */
  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.bufferedBytes += chunk.length;
    if (this.bufferedBytes < this.neededBytes) return;

    const buffer = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks, this.bufferedBytes);
    let offset = 0;
    this.neededBytes = 0;
    while (offset < buffer.length) {
      if (buffer[offset] !== TAG.sequence) throw new MalformedMessage('bytes that begin no LDAP message');
      const available = buffer.length - offset;
      const header = headerSize(buffer, offset);
      const size = available < header ? header : header + contentSize(buffer, offset, header);
      if (size > MAX_MESSAGE_BYTES) throw new MalformedMessage('a message of more than 256 MB');
      if (available < size) {
        this.neededBytes = size;
        break;
      }
      this.onMessage(new BerCursor(buffer, offset + header, offset + size));
      offset += size;
    }
    this.bufferedBytes = buffer.length - offset;
    this.chunks = this.bufferedBytes === 0 ? [] : [buffer.subarray(offset)];
  }
}
