import { crc32 } from 'node:zlib';
import type { Dn } from './dn.js';

/** A hash of the DN's key. It has 30 bits, which V8 stores with no allocation, so different DNs may share one. */
export function hashOfDn({ key }: Dn): number {
  return crc32(key) >>> 2;
}
