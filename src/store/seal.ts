/** A checksum over a value and its key, so that what something else wrote to Redis is a miss. */

import { crc32 } from 'node:zlib';

const CHECKSUM = 4;

export function seal(key: string, body: Buffer): Buffer {
  const sealed = Buffer.allocUnsafe(CHECKSUM + body.length);
  sealed.writeUInt32BE(crc32(body, crc32(key)));
  sealed.set(body, CHECKSUM);
  return sealed;
}

export function unseal(key: string, sealed: Buffer | null | undefined): Buffer | undefined {
  if (!sealed || sealed.length < CHECKSUM) return undefined;
  const body = sealed.subarray(CHECKSUM);
  return sealed.readUInt32BE() === crc32(body, crc32(key)) ? body : undefined;
}
