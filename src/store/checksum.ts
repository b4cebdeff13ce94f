/** A checksum over a value and its key, so that what something else wrote to Redis is a miss. */

import { crc32 } from 'node:zlib';

const CHECKSUM_BYTES = 4;
/** The CRC-32 of any bytes that end in their own, least significant byte first. So a check need not cut it off. */
const RESIDUE = 0x2144df1c;

/** FNV-1a. For so short a text, that is quicker than a call to zlib. */
function seedOf(key: string): number {
  let seed = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) seed = Math.imul(seed ^ key.charCodeAt(at), 0x01000193);
  return seed >>> 0;
}

/** The body, and then the checksum. */
export function addChecksum(key: string, body: Buffer): Buffer {
  const checksummed = Buffer.allocUnsafe(body.length + CHECKSUM_BYTES);
  checksummed.set(body);
  checksummed.writeUInt32LE(crc32(body, seedOf(key)), body.length);
  return checksummed;
}

export function hasValidChecksum(key: string, bytes: Buffer | null | undefined): bytes is Buffer {
  return !!bytes && bytes.length >= CHECKSUM_BYTES && crc32(bytes, seedOf(key)) === RESIDUE;
}

export function stripChecksum(key: string, bytes: Buffer | null | undefined): Buffer | undefined {
  return hasValidChecksum(key, bytes) ? bytes.subarray(0, -CHECKSUM_BYTES) : undefined;
}
