/** A checksum over a Redis value and its key, so that a corrupt, foreign or misplaced value is a miss. */

import { crc32 } from 'node:zlib';

const CHECKSUM_BYTES = 4;
/** The CRC-32 of any bytes that are followed by their own CRC-32, little-endian. A check therefore needs no slicing. */
const RESIDUE = 0x2144df1c;

/** Hashes the key with FNV-1a, to seed the CRC. PERF: for such short text, that is faster than a call to zlib. */
function seedOf(key: string): number {
  let seed = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) seed = Math.imul(seed ^ key.charCodeAt(at), 0x01000193);
  return seed >>> 0;
}

/** Returns the body followed by the checksum. */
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
