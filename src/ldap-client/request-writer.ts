import { BerWriter } from 'ldapts';
import type { Value } from '../ldap/entry.js';
import { TAG } from './ber.js';

/** ldapts reserves two length bytes when it starts a sequence, which is enough for content up to this size. */
const MAX_SINGLE_PASS_BYTES = 0xffff;

/** ldapts's BER writer, with two shorthands. */
export class RequestWriter extends BerWriter {
  constructed(tag: number, writeParts: () => void): void {
    this.startSequence(tag);
    writeParts();
    this.endSequence();
  }

  /** Writes an OCTET STRING from text or bytes. */
  value(value: Value, tag: number = TAG.string): void {
    if (typeof value === 'string') this.writeString(value, tag);
    else this.writeBuffer(value, tag);
  }
}

/** Encodes one SEQUENCE, such as a message or the value of a control. `writeParts` may be called twice. */
export function encodeSequence(writeParts: (writer: RequestWriter) => void): Buffer {
  const encode = (writer: RequestWriter): Buffer => {
    writer.constructed(TAG.sequence, () => writeParts(writer));
    return writer.buffer;
  };
  const bytes = encode(new RequestWriter());
  if (bytes.length <= MAX_SINGLE_PASS_BYTES) return bytes;
  // To end a sequence of over 64 KB, ldapts moves its content up by one byte, and loses the last byte if its buffer
  // is exactly full. The first pass has given the size, so the second can use a buffer that never fills.
  return encode(new RequestWriter({ size: 2 * bytes.length }));
}
