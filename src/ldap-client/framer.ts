import { BerCursor, contentSize, headerSize, MalformedMessage, TAG } from './ber.js';

/** A group of a million members takes about 60 MB. */
const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

/** Cuts a stream of bytes into LDAP messages, in time that is linear however the stream is chunked. */
export class Framer {
  private held: Buffer[] = [];
  private heldSize = 0;
  /** How many bytes must be held before it is worth joining them. */
  private needed = 0;

  constructor(private readonly onMessage: (contents: BerCursor) => void) {}

  /** Throws `MalformedMessage` as soon as the stream cannot be LDAP. */
  push(chunk: Buffer): void {
    this.held.push(chunk);
    this.heldSize += chunk.length;
    if (this.heldSize < this.needed) return;

    const buffer = this.held.length === 1 ? chunk : Buffer.concat(this.held, this.heldSize);
    let offset = 0;
    this.needed = 0;
    while (offset < buffer.length) {
      if (buffer[offset] !== TAG.sequence) throw new MalformedMessage('bytes that begin no LDAP message');
      const available = buffer.length - offset;
      const header = headerSize(buffer, offset);
      const size = available < header ? header : header + contentSize(buffer, offset, header);
      if (size > MAX_MESSAGE_BYTES) throw new MalformedMessage('a message of more than 256 MB');
      if (available < size) {
        this.needed = size;
        break;
      }
      this.onMessage(new BerCursor(buffer, offset + header, offset + size));
      offset += size;
    }
    this.heldSize = buffer.length - offset;
    this.held = this.heldSize === 0 ? [] : [buffer.subarray(offset)];
  }
}
